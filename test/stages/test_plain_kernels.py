"""With a numba that is not tested, the same kernels run on plain numbers."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

from lidar_perception.kernels.versions import NEWEST, OLDEST

PROGRAM = """
import pickle, sys
import numba, numpy as np
numba.__version__ = "9.0.0"
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.realism.buckets import sort_into_buckets
from lidar_perception.stages.realism.neighbours import nearest_neighbours
xyz = pickle.load(sys.stdin.buffer)
found = np.array(directions_of(Sweep(xyz))), nearest_neighbours(sort_into_buckets(xyz), xyz[:9], 20)
assert "lidar_perception.kernels.vectors" not in sys.modules
pickle.dump(found, sys.stdout.buffer)
"""


def test_plain_kernels_agree_with_numpy_after_one_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    xyz = np.random.default_rng(0).integers(1, 12, (701, 3)).astype(np.float32) * np.float32([1, -1, 1])
    done = subprocess.run([sys.executable, "-c", PROGRAM], input=pickle.dumps(xyz), capture_output=True)
    assert [line[:28] for line in done.stderr.decode().splitlines()] == ["numba 9.0.0 is not tested, s"]
    (range_m, azimuth_deg, _), neighbours = pickle.loads(done.stdout)
    np.testing.assert_allclose(range_m, np.linalg.norm(xyz, axis=1), rtol=1e-5)
    np.testing.assert_allclose(azimuth_deg, np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0])), atol=0.001)
    places = np.unique(xyz, axis=0)
    order = np.argsort(((places - xyz[:9, None]) ** 2).sum(2), axis=1, kind="stable")
    np.testing.assert_array_equal(xyz[neighbours], places[order[:, :20]])


def test_pip_installs_only_a_tested_numba():
    wanted = f'"numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"'
    assert wanted in (Path(__file__).parents[2] / "setup.py").read_text()
