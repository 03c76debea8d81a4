"""The teacher's labels are refined by the whole drive."""

import numpy as np
from long_street import scan, write_street

from lidar_perception.core.classes import Label
from lidar_perception.io.recording import open_recording

LINE = "autolabel drive --teacher-model classes.yaml --config settings.yaml --min-confidence 0 --out out --overwrite"


def test_later_sweeps_mend_the_first_unless_voting_is_off(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_street(tmp_path, 8)
    _, true, _ = scan(0.0)

    def right_share(*flags):
        assert command(*LINE.split(), *flags).code == 0
        with open_recording(tmp_path / "out/drive") as result:
            return np.mean(next(result.sweeps()).label[true == Label.CONSTRUCTION] == Label.CONSTRUCTION)

    assert right_share("--vote-sweeps", 0) < 0.85
    assert right_share() > 0.95
