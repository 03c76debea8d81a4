"""A lack of memory and an early Ctrl-C end without a traceback."""

import errno
import subprocess
import sys

import pytest
from clouds import small_cloud, write_bag

from lidar_perception.io.bags import part

# This sends Ctrl-C to itself as soon as a module is imported.
INTERRUPTED = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell ignores it in jobs that run in the background.
sys.addaudithook(lambda event, about: event == "import" and about[0] == {!r} and signal.raise_signal(signal.SIGINT))
from lidar_perception.cli.app import main
main()
"""


@pytest.mark.parametrize("module", ["typer", "logging", "numpy"])
def test_ctrl_c_while_the_program_loads(module, tmp_path):
    line = [sys.executable, "-c", INTERRUPTED.format(module), "inspect", tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.strip()) == (130, "")


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, ""), RuntimeError("std::bad_alloc")])
def test_a_lack_of_memory_is_no_damaged_message(command, tmp_path, monkeypatch, error):
    def fail():
        raise error

    bag = write_bag(tmp_path / "in", [("/points", small_cloud())])
    monkeypatch.setattr(part, "typestore", fail)
    done = command("inspect", bag)
    assert (done.code, "The memory ran out" in done.err) == (2, True)
