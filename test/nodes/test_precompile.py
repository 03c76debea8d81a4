import subprocess
import sys

COUNT_CHILDREN = """
from unittest import mock
from lidar_perception.nodes.precompile import fill_caches
with mock.patch("subprocess.run") as run:
    fill_caches()
    fill_caches()
print(run.call_count)
"""


def test_only_the_first_start_compiles_in_another_process(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [int(subprocess.check_output([sys.executable, "-c", COUNT_CHILDREN])) for _ in range(2)] == [1, 0]
