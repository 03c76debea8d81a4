"""A full disk or a kill leaves earlier results as they were, and nothing that looks complete."""

import resource
import signal
import subprocess
import sys
import time

import pytest
from yards import write_yards

LINES = {
    "run": "run in --out out",
    "autolabel": "autolabel in --teacher --out out",
    "train": "train in --steps 2 --out out",
    "adapt": "adapt in --target in --step accumulate --out out",
}
# What makes the second call differ from the first, and what it writes first.
CHANGES = {"adapt": "--lidar-topic /points"}
SCRATCH = "*incomplete*"


@pytest.fixture(params=LINES)
def again(request, command, tmp_path, monkeypatch):
    """Leaves a result in `out`, and gives the line that replaces it."""
    monkeypatch.chdir(tmp_path)
    write_yards(tmp_path / "in", range(12, 24))
    assert (first := command(*LINES[request.param].split())).code == 0, first.err
    return f"{LINES[request.param]} --overwrite {CHANGES.get(request.param, '')}".split()


def visible(folder):
    """Every file that a user would take for a result."""
    files = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    shown = (file for file in files if not any(part.startswith(".") or part == "cache" for part in file.parts))
    return {file: (folder / file).read_bytes() for file in shown}


def started(line, **options):
    return subprocess.Popen([sys.executable, "-m", "lidar_perception", *line], stderr=subprocess.PIPE, **options)


def test_a_full_disk_and_a_kill_lose_nothing(again, command, tmp_path):
    before = visible(tmp_path / "out")
    with started(again, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))) as process:
        told = process.communicate()[1].decode()
    assert process.returncode == 2
    assert "space" in told
    assert "Traceback" not in told
    assert visible(tmp_path / "out") == before

    with started(again) as process:
        while process.poll() is None and not any((tmp_path / "out").rglob(SCRATCH)):
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert visible(tmp_path / "out") == before
    assert command(*again).code == 0
    assert visible(tmp_path / "out").keys() == before.keys()
