import json

import numpy as np
import pytest
from camera_world import Car, stamp

from lidar_perception.core.classes import Label
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.autolabel import camera_model
from lidar_perception.offline.evaluation.recordings import evaluate

HEADER = "stamp_ns,class,x,y,z,length,width,height,yaw\n"


@pytest.fixture
def label(command, tmp_path):
    return lambda *flags: command(
        "autolabel", tmp_path / "in", "--out", tmp_path / "out", "--camera-model", "small", *flags
    )


def sweeps_of(path):
    with open_recording(path) as recording:
        return list(recording.sweeps())


def summary(tmp_path):
    return json.loads((tmp_path / "out/in/summary.json").read_text())


def test_votes_label_static_things_behind_the_camera_but_not_people(label, tmp_path):
    truth = Car(yaw_rate=0.1).write(tmp_path / "in", 18)[-1]
    assert label("--vote-sweeps", 0).code == 0
    alone = sweeps_of(tmp_path / "out/in")[-1]
    assert label("--overwrite").code == 0
    last = sweeps_of(tmp_path / "out/in")[-1]
    behind = last.xyz[:, 0] < 0
    assert last.shape == (900, 16)
    assert not alone.label[behind].any()
    assert {Label.ROAD, Label.CONSTRUCTION, Label.POLE} == set(last.label[behind].tolist()) - {0}
    assert np.count_nonzero(last.label) > 1.5 * np.count_nonzero(alone.label)
    assert np.mean((last.label == truth)[last.label > 0]) > 0.98
    assert np.mean(last.label[truth == Label.PERSON] > 0) < 0.1
    assert not last.label[~last.valid].any()


def test_labels_spread_along_the_ground_only_when_asked(label, tmp_path):
    Car().write(tmp_path / "in", 2)

    def labels(*flags):
        assert label("--overwrite", *flags).code == 0
        return sweeps_of(tmp_path / "out/in")[-1].label

    default = labels()
    np.testing.assert_array_equal(default, labels("--spread-m", 0))
    assert np.count_nonzero(labels("--spread-m", 5)) > np.count_nonzero(default)
    assert "--overwrite" in label().err


def test_the_heading_filter_counts_what_it_rejects(label, tmp_path):
    Car().write(tmp_path / "in", 4, delays_s=(-0.05, -0.035, -0.03, -0.07))  # 0, 54, 72 and 72 degrees.
    assert "skipped (2x)" in label().err
    assert "heading was over 60°" in summary(tmp_path)["skipped"][0]["message"]
    assert [sweep.stamp_ns for sweep in sweeps_of(tmp_path / "out/in")] == [stamp(0), stamp(0.1)]
    label("--max-heading-deg", 80, "--overwrite")
    assert summary(tmp_path)["labelled_sweeps"] == 4


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"info_size": None}, "no calibration"),
        ({"info_size": (640, 480)}, "is for 640 x 480"),
        ({"frame": "elsewhere"}, "tf does not join its frame 'elsewhere'"),
        ({"clock_s": 3600}, "3,600 s ahead of the LiDAR's"),
        ({"clock_s": -37}, "37 s behind the LiDAR's"),
        ({"name": "/lidar_perception"}, "no camera images"),
    ],
)
def test_each_fault_is_named_and_leaves_nothing(label, tmp_path, fault, cause):
    Car().write(tmp_path / "in", 2, **fault)
    result = label()
    assert result.code == 2
    assert cause in result.err
    assert not any((tmp_path / "out").iterdir())


def test_a_result_of_other_settings_is_kept(label, tmp_path):
    Car().write(tmp_path / "in", 1)
    assert "labelled, 1 of 1" in label().out
    before = summary(tmp_path)
    assert "already done" in label().out
    assert "--overwrite" in label("--min-confidence", 0.1).err
    assert summary(tmp_path) == before
    (tmp_path / "out/in/summary.json").unlink()
    assert "exists already" in label().err


def test_inputs_and_equal_names_are_protected(command, tmp_path):
    for name in ("a/in", "b/in"):
        (tmp_path / name).mkdir(parents=True)
    for out in ("a", "a/in", "a/in/deeper"):
        assert "would change the input" in command("autolabel", tmp_path / "a/in", "--out", tmp_path / out).err
    assert "would both be" in command("autolabel", tmp_path / "a/in", tmp_path / "b/in", "--out", tmp_path / "out").err
    assert len(list(tmp_path.rglob("*"))) == 4


def test_semantic_kitti_folders_hold_the_bags_returns_and_poses(label, tmp_path):
    Car().write(tmp_path / "in", 3)
    label("--semantic-kitti")
    sequence = tmp_path / "out/in/semantickitti/sequences/00"
    for file, cloud in zip(sweeps_of(sequence), sweeps_of(tmp_path / "out/in"), strict=True):
        np.testing.assert_array_equal(file.xyz, cloud.xyz[cloud.valid])
        np.testing.assert_array_equal(file.label, cloud.label[cloud.valid])
    np.testing.assert_allclose(np.loadtxt(sequence / "poses.txt")[:, 3], [0, 1, 2], atol=1e-3)


def test_boxes_need_no_camera(label, tmp_path):
    truth = Car().write(tmp_path / "in", 2, name="/lidar_perception")[0]
    stamps_and_heights = (stamp(0) + 100, -0.85), (stamp(0) + 100, 50), (stamp(9), -0.85)
    rows = [f"{stamp_ns},Pedestrian,9.3,-3.3,{z},0.6,0.6,1.9,0" for stamp_ns, z in stamps_and_heights]
    (tmp_path / "in.csv").write_text(HEADER + "\n".join(rows))
    said = label("--boxes", tmp_path / "{name}.csv").err
    for words in ("has no box", "line(s) 3, found no point", "line(s) 4, found no sweep"):
        assert words in said
    (sweep,) = sweeps_of(tmp_path / "out/in")
    assert set(truth[sweep.label > 0].tolist()) == {Label.PERSON}
    assert np.mean(sweep.label[truth == Label.PERSON] == Label.PERSON) > 0.85
    (tmp_path / "in.csv").write_text(f"{HEADER}{stamp(0)},persn,9,0,0,1,1,1,0\n")
    assert "Line 2" in label("--boxes", tmp_path / "in.csv", "--overwrite").err


def test_the_report_has_overlays_and_shows_a_topics_name_as_text(label, tmp_path):
    Car().write(tmp_path / "in", 2, name="/<img src=x>")
    label()
    page = (tmp_path / "out/in/report.html").read_text()
    assert page.count("data:image/jpeg") == 4
    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt;" in page


def test_without_the_extra_the_small_model_labels_and_says_so(monkeypatch):
    monkeypatch.setattr(camera_model, "find_spec", lambda name: None)
    assert "small model. The strong one" in camera_model.choose_model("auto", Settings()).announcement()
    monkeypatch.setattr(camera_model, "find_spec", lambda name: True)
    assert "strong model" in camera_model.choose_model("auto", Settings()).announcement()


def test_real_autolabels_agree_with_semantic_kitti(command, real_data, tmp_path):
    command("autolabel", real_data / "bags/kitti_08_skewed", "--out", tmp_path, "--camera-model", "small")
    scores = evaluate(tmp_path / "kitti_08_skewed", real_data / "bags/kitti_08_skewed_truth")
    assert scores["miou"] > 55
    assert scores["labelled_percent"] > 12


@pytest.mark.slow
def test_the_strong_model_reads_a_held_out_image(real_data):
    pytest.importorskip("transformers")
    import cv2

    folder = real_data / "camera_semantics"
    rgb, truth = (
        cv2.imread(f"{folder}/images/000190_10.jpg")[..., ::-1],
        cv2.imread(f"{folder}/labels/000190_10.png", 0),
    )
    found = camera_model.open_model(camera_model.choose_model("strong", Settings()), Settings()).segment(rgb.copy())
    found = cv2.resize(found.label, truth.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    assert np.mean((found == truth)[truth > 0]) > 0.85
