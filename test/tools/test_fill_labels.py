import numpy as np
import pytest
from yards import write_yards, yard

from lidar_perception import Label, open_recording
from lidar_perception.core.installation import shipped
from lidar_perception.offline.provenance import origin_of_labels


def test_labels_stay_and_the_teacher_gives_some_of_the_rest(load, tmp_path):
    seen = write_yards(tmp_path / "seen", walls_m=[12], ground=Label.UNLABELED)
    script = load("fill-labels", seen, "--teacher-model", shipped("models/lilanet"), "--out", "filled")
    script.LEAST_CONFIDENCE = 0.3
    for _ in range(2):
        script.main()
    assert [path.name for path in (tmp_path / "filled").iterdir()] == [seen.name]
    with open_recording(tmp_path / "filled" / seen.name) as recording:
        (sweep,) = recording.sweeps()
    is_wall = yard(12)[1] == Label.RIDER
    assert (sweep.label[is_wall] == Label.RIDER).all()
    assert np.isin(sweep.label[~is_wall], [Label.ROAD, Label.SIDEWALK, Label.TERRAIN]).mean() > 0.8
    assert origin_of_labels(tmp_path / "filled" / seen.name).non_commercial


def test_a_missing_recording_is_named(load, capsys):
    with pytest.raises(SystemExit, match="2"):
        load("fill-labels", "nowhere", "--teacher-model", shipped("models/lilanet"), "--out", "filled").main()
    assert "nowhere" in capsys.readouterr().err
