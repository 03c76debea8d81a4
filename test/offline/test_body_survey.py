import json

import numpy as np
import pytest
from lots import HEIGHT_M, block, cast
from yards import write_yards

from lidar_perception import Settings
from lidar_perception.core.motion import Motion
from lidar_perception.offline import inspection
from lidar_perception.offline.body_survey import BodySurvey
from lidar_perception.stages.preprocess import Preprocessor

MAST = block(-1.5, 0, (0.1, 0.1, 1), bottom=1.2)
WALKER = block(2.6, 0, (0.3, 0.45, 1.75))


def surveyed(things_in, sweeps=30):
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (1, 0, HEIGHT_M, 0, 0, 0, 1))
    for number in range(-1, sweeps + 1):
        motion.add_odometry("base_link", (number + 10) * 10**8, (number, 0, 0, 0, 0, 0, 1), (0,) * 6)
    preprocessor = Preprocessor(Settings(sensor="VLP-16"))
    survey = BodySurvey()
    for number in range(sweeps):
        sweep = cast(things_in(number), sensor="VLP-16", stamp_ns=(number + 10) * 10**8)
        survey.add(preprocessor.prepare(sweep, motion))
    return survey


def test_a_mast_is_proposed_and_a_person_who_comes_along_for_a_while_is_not():
    box = surveyed(lambda number: [MAST, WALKER] if number < 12 else [MAST]).proposal().box
    x_min, x_max, y_min, y_max, z_min, z_max = np.array(box.split(","), float)
    assert (x_min, x_max, y_min, y_max) == pytest.approx((-0.6, -0.3, -0.2, 0.2), abs=0.11)
    assert z_min < 1.35
    assert z_max > 2.1


def test_an_empty_road_and_a_short_drive_say_which_they_are():
    assert surveyed(lambda _: [], sweeps=8).verdict() == "Nothing travels along."
    assert "does not drive far enough" in surveyed(lambda _: [MAST], sweeps=3).verdict()


def test_the_box_that_inspect_proposes_clears_a_real_cars_antennas(real_data, command, tmp_path):
    drive = real_data / "bags/drive"
    (lidar,) = json.loads(command("inspect", drive, "--json").out)["lidars"]
    assert lidar["body_box"] in lidar["stages"]["body"]
    config = tmp_path / "settings.yaml"
    config.write_text(f'format_version: 1\nrealism: {{enabled: false}}\nbody: {{box: "{lidar["body_box"]}"}}\n')
    assert command("run", drive, "--out", tmp_path / "out", "--config", config, "--no-camera").code == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert 20 < summary["removed_points"]["body"] / summary["sweeps"] < 60
    assert summary["body_box"] is None


def test_inspect_says_when_it_has_not_read_the_whole_drive(command, tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_MOST_SURVEYED", 3)
    bag = write_yards(tmp_path / "bag", walls_m=[12] * 5)
    assert "from the first 3 sweeps; pass --whole-drive" in command("inspect", bag).out
    assert "--whole-drive" not in command("inspect", bag, "--whole-drive").out
