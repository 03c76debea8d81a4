import re

import pytest

from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.bag import write_drive


@pytest.mark.slow
def test_the_drift_on_a_simulated_drive_is_printed_beside_kiss_icps(load, tmp_path, capsys):
    pytest.importorskip("kiss_icp")
    write_drive(tmp_path / "drive", sensor=PRESETS["HDL-32E"], sweeps=10, seed=1)
    load("odometry-scores", "drive").main()
    ours, _, _ = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert ours < 5
