import numpy as np
import pytest

from lidar_perception import Sweep
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.evaluation.ranges import AboutLidar
from lidar_perception.offline.evaluation.scores import Scores, StixelAssignment
from lidar_perception.offline.simulation.drive import simulate_sweeps


@pytest.mark.parametrize("lidar", [(0, 0, 0), (1000, -300, 20)])
def test_outliers_are_measured_by_their_range_from_the_lidar(lidar):
    (sweep,) = simulate_sweeps(PRESETS["VLP-16"], 1, seed=3)
    local = sweep.xyz[sweep.valid]
    count = len(local)
    share_off = np.where(np.arange(count) % 4, 0.04, 0.06)
    ends = (local * (1 + share_off[:, None]) + lidar).astype(np.float32)
    label = np.ones(count, np.uint8)
    stixels = StixelAssignment(np.arange(count), ends, ends, label)
    xyz, stixels = AboutLidar()(Sweep(local + lidar, frame_id="odom"), stixels)
    scores = Scores()
    scores.add(xyz, label, label, stixels)
    assert scores.summary()["stixels"]["outlier_percent"] == pytest.approx(25, abs=0.5)
