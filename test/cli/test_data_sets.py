import json
from contextlib import ExitStack

import numpy as np
import pytest
import yaml
from data_sets import write_kitti_drive, write_kitti_objects, write_nuscenes
from yards import write_sequence

from lidar_perception import Settings, open_recording
from lidar_perception.core.installation import shipped
from lidar_perception.nodes.playlist import open_playlist
from lidar_perception.offline.training.segmentation import batches
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.transfer import LabelTransfer

WRITERS = {
    "nuscenes": lambda folder: write_nuscenes(folder) / "scene-0001",
    "raw": write_kitti_drive,
    "objects": lambda folder: write_kitti_objects(folder, focal=100),
}


@pytest.mark.parametrize(
    ("name", "point", "pixel"),
    [
        # The camera is 0.5 m ahead of the LiDAR and 0.3 m below it, and was 0.16 m further back when it fired.
        ("nuscenes", (2, 10.34, -1.3), (119.5, 59.5)),
        ("raw", (10, 0, -1), (104.5, 59.5)),
        ("objects", (10, 0, -1), (107, 59.5)),
    ],
)
def test_a_point_falls_on_the_pixel_that_the_files_imply(tmp_path, name, point, pixel):
    with open_recording(WRITERS[name](tmp_path)) as recording:
        rig = attach_cameras(recording, Settings().camera)
        for sweep in recording.sweeps():
            xyz = np.r_[[point], sweep.xyz[1:]].astype(np.float32)
            (view,) = LabelTransfer(BlindSegmenter)(sweep, xyz, rig, recording.motion, Settings()).views
    assert view.projected.points[0] == 0
    np.testing.assert_allclose(view.projected.place[0] * (200, 100) - 0.5, pixel, atol=0.05)


@pytest.mark.slow
def test_a_scene_is_run_scored_autolabelled_and_replayed_as_it_was_downloaded(command, tmp_path):
    scene = WRITERS["nuscenes"](tmp_path / "nuscenes")
    assert (outcome := command("run", scene, "--out", tmp_path / "result")).code == 0, outcome.err
    summary = json.loads((tmp_path / "result/summary.json").read_text())
    assert list(summary["cameras"]) == ["CAM_FRONT"]
    with open_recording(tmp_path / "result") as result:
        sweep = next(result.sweeps())
        assert result.motion.transform("odom", sweep.frame, sweep.stamp_ns)[:3, 3] == pytest.approx((500, 901, 1.8))
    scores = json.loads(command("evaluate", tmp_path / "result", scene, "--json").out)
    assert (scores["sweeps"], scores["boxes"]["small_vehicle"]["true"]) == (2, 2)
    assert "road" in scores["iou"]

    outcome = command("autolabel", scene, "--boxes", scene, "--camera-model", "small", "--out", tmp_path / "labelled")
    assert outcome.code == 0, outcome.err
    assert "small_vehicle" in json.loads((tmp_path / "labelled/scene-0001/summary.json").read_text())["class_percent"]
    with ExitStack() as stack:
        playlist = open_playlist([scene], stack)
        assert {cue.topic for cue in playlist.cues()} == set(playlist.types) > {"/points", "/tf", "/tf_static"}


@pytest.mark.parametrize(("name", "camera"), [("raw", "image_02"), ("objects", "image_2")])
def test_inspect_finds_the_camera(command, tmp_path, name, camera):
    outcome = command("inspect", WRITERS[name](tmp_path), "--json")
    assert outcome.code == 0, outcome.err
    assert [each["name"] for each in json.loads(outcome.out)["lidars"][0]["cameras"]] == [camera]


@pytest.fixture
def small_crops(monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 16)
    monkeypatch.setattr(batches, "COLUMNS", 64)


@pytest.mark.slow
def test_the_recipe_for_whole_sets_runs_at_a_small_size(command, tmp_path, small_crops):
    write_nuscenes(tmp_path / "nuscenes")
    for number in range(11):
        write_sequence(tmp_path / f"semantickitti/sequences/{number:02}", walls_m=(15,), ground=44, wall=51)
    recipe = yaml.safe_load(shipped("config/training/whole_sets/recipe.yaml").read_text())
    small = {"steps": 1, "crops": 1, "columns": 64, "validations": 1}
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe | small))
    outcome = command("train", "--recipe", tmp_path / "recipe.yaml", "--data", tmp_path, "--out", tmp_path / "run")
    assert outcome.code == 0, outcome.err
    metadata = load_run(tmp_path / "run").metadata
    assert len(metadata.classes) == 19
    assert set(metadata.scores["SemanticKITTI 08"]["iou"]) == {"parking", "fence"}
    assert set(metadata.scores["nuScenes val"]["iou"]) == {"road", "construction"}
    assert {each.name for each in metadata.data} == {"SemanticKITTI", "nuScenes"}
    assert "non-commercial" in metadata.terms


@pytest.mark.slow
def test_training_takes_nuscenes_own_classes_and_kittis_boxes(command, tmp_path, small_crops):
    root = write_nuscenes(tmp_path / "nuscenes")
    overlapping = command("train", root, "--validate", root / "val", "--out", tmp_path / "run")
    assert "scene-0003 is used for both" in overlapping.err
    data = root / "train", write_kitti_objects(tmp_path / "kitti"), "--validate", root / "val"
    outcome = command("train", *data, "--classes", "nuscenes", "--steps", 1, "--out", tmp_path / "run")
    assert outcome.code == 0, outcome.err
    metadata = load_run(tmp_path / "run").metadata
    assert len(metadata.classes) == 16
    assert set(metadata.scores[str(root / "val")]["iou"]) == {"driveable_surface", "manmade"}
