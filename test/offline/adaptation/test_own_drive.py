import json
import shutil
from pathlib import Path

import pytest
from camera_world import Car

from lidar_perception import Pipeline, Settings, open_recording
from lidar_perception.core.installation import shipped
from lidar_perception.offline.adaptation.new_sensor import drive
from lidar_perception.offline.adaptation.new_sensor.comparison import Comparison
from lidar_perception.offline.training.segmentation import batches


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ({"road": 80.5, "pole": 40}, "no better (+0.2 mIoU)"),
        ({"road": 95, "pole": 35}, "gains 5.0 mIoU, but is worse on pole"),
        ({"road": 90, "pole": 38}, "is better by 4.0"),
    ],
)
def test_the_verdict_is_plain(after, words):
    found = Comparison(sweeps=3, judged_by="cameras", before={"road": 80, "pole": 40}, after=after)
    assert words in found.lines(Path("bundle"))[-1]


def test_a_drive_becomes_a_bundle_that_is_scored_on_its_end(command, tmp_path, monkeypatch):
    """Training has its own tests. Here it changes nothing, which the verdict must say."""
    pytest.importorskip("torch")
    recipes = []

    def train(recipe, out, name, folder, *_):
        recipes.append(recipe)
        shutil.copytree(shipped("models/lilanet"), folder, dirs_exist_ok=True)

    monkeypatch.setattr(drive, "train_and_export", train)
    Car().write(tmp_path / "short", 2)
    assert "too few" in command("adapt", tmp_path / "short", "--out", tmp_path / "out").err
    Car().write(tmp_path / "in", 4)
    line = "adapt", tmp_path / "in", "--out", tmp_path / "out", "--camera-model", "small", "--steps"
    first = command(*line, 2)
    assert "2 sweeps that were kept back, against the labels of the cameras" in first.out
    assert "no better (+0.0 mIoU)" in first.out
    taught = [(Path(each.recordings[0]).parts[-3], each.sweeps) for each in recipes[0].train]
    assert taught == [("labels", (0, 1)), ("old-labels", (0, 1))]
    scores = json.loads((tmp_path / "out/comparison/scores.json").read_text())
    assert scores["before"].keys() == scores["after"].keys() == {"road", "construction"}
    assert command(*line, 2).out == first.out
    assert "--overwrite" in command(*line, 3).err


@pytest.mark.slow
def test_a_drive_is_trained_into_a_bundle_that_loads(command, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 16)
    monkeypatch.setattr(batches, "COLUMNS", 64)
    Car().write(tmp_path / "in", 4)
    done = command("adapt", tmp_path / "in", "--out", tmp_path / "out", "--camera-model", "small", "--steps", 5)
    assert done.code == 0, done.err
    with open_recording(tmp_path / "in") as recording:
        sweep = next(recording.sweeps())
    with Pipeline(Settings(model=str(tmp_path / "out/bundle"))) as adapted, Pipeline() as original:
        after = adapted.process(sweep)
        before = original.process(sweep)
    assert after.label[sweep.valid].all()
    assert (after.confidence != before.confidence).any()
