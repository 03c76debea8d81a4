"""A drive of ten times the length takes the same memory. With `-s`, this prints the times too."""

import os
import subprocess
import sys

import pytest
from long_street import write_street

LINE = "-m lidar_perception map drive --model classes.yaml --config settings.yaml --out out"


def usage_of(folder, sweeps):
    folder.mkdir()
    write_street(folder, sweeps)
    process = subprocess.Popen([sys.executable, *LINE.split()], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    print(f"{sweeps} sweeps: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB")
    return usage


@pytest.mark.slow
def test_ten_times_the_length_fits_into_the_same_memory(tmp_path):
    usage_of(tmp_path / "start", 2)  # This compiles, and shows what starting costs.
    usual = usage_of(tmp_path / "usual", 40)
    assert usage_of(tmp_path / "long", 400).ru_maxrss < 1.15 * usual.ru_maxrss
