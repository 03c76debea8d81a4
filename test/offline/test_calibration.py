"""`inspect`, `run` and `autolabel` give one verdict on a camera, and their pages begin with it."""

import json

import numpy as np
import pytest
from browser import opened_plain
from camera_world import Car
from scipy.spatial.transform import Rotation

from lidar_perception.offline.autolabel import cameras, job
from lidar_perception.offline.autolabel.camera_model import CameraModel
from lidar_perception.offline.autolabel.screening import screened
from lidar_perception.offline.autolabel.workspace import Seen, Workspace
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.verdict import Verdict


def turned_copy(source, target, turn_deg):
    """Two sweeps of a KITTI sequence, with its camera's calibration turned."""
    for name in ("velodyne", "image_2"):
        (target / name).mkdir(parents=True)
        for file in sorted((source / name).iterdir())[:2]:
            (target / name / file.name).symlink_to(file)
    lines = dict(line.split(":") for line in (source / "calib.txt").read_text().splitlines())
    pose = Rotation.from_rotvec(turn_deg, True).as_matrix() @ np.array(lines["Tr"].split(), float).reshape(3, 4)
    (target / "calib.txt").write_text(f"P2:{lines['P2']}\nTr: {' '.join(map(str, pose.ravel()))}\n")
    return target


@pytest.mark.parametrize(
    ("turn_deg", "words"),
    [
        ((0, 5, 0), "about 5° in yaw"),
        pytest.param((0, 0, 0), "looks right", marks=pytest.mark.slow),
        pytest.param((-30, 0, 0), "° in pitch", marks=pytest.mark.slow),
    ],
)
def test_all_commands_give_one_verdict(command, real_data, tmp_path, turn_deg, words):
    source = turned_copy(real_data / "semantickitti/sequences/04", tmp_path / "in", turn_deg)
    (camera,) = json.loads(command("inspect", source, "--json").out)["lidars"][0]["cameras"]
    assert words in camera["verdict"]
    assert command("run", source, "--out", tmp_path / "run", "--topics", "objects").out.startswith(camera["verdict"])
    labelled = command("autolabel", source, "--out", tmp_path / "labels", "--camera-model", "small")
    assert words in labelled.out + labelled.err
    assert labelled.code == (2 if any(turn_deg) else 0)


def test_autolabel_uses_a_turned_camera_if_told_to(command, real_data, tmp_path):
    source = turned_copy(real_data / "semantickitti/sequences/04", tmp_path / "in", (0, 5, 0))
    (tmp_path / "trust.yaml").write_text("camera: {check_calibration: false}")
    flags = "--out", tmp_path / "out", "--camera-model", "small"
    assert "camera.check_calibration" in command("autolabel", source, *flags).err
    assert "2 of 2 sweeps" in command("autolabel", source, *flags, "--config", tmp_path / "trust.yaml").out


def test_a_wrong_camera_labels_not_even_the_first_sweep_and_the_others_stay(tmp_path):
    sure = np.ones(3, np.float32)
    own = {"good": (np.uint8([1, 1, 0]), sure * 0.8), "bad": (np.uint8([0, 8, 8]), sure)}
    workspace = Workspace(tmp_path, "task")
    for number in range(20):
        verdicts = {"good": Verdict("right"), "bad": Verdict("wrong" if number > 4 else "unknown", sweeps=number)}
        workspace.save(number, Seen(np.uint8([1, 8, 8]), sure, [[name, "ok", ""] for name in own], own, verdicts))
    found = list(screened((number, workspace.load(number)) for number in range(20)))
    assert [number for number, _ in found] == list(range(20))
    for _, seen in found:
        assert seen.label.tolist() == [1, 1, 0]
        assert [state for _, state, _ in seen.cameras] == ["ok", "miscalibrated"]


def test_the_page_names_a_camera_without_camera_info_at_its_top(command, tmp_path):
    Car().write(tmp_path / "in", 2, info_size=None)
    assert command("inspect", tmp_path / "in", "--overlay", tmp_path / "page.html").code == 0
    with opened_plain(tmp_path / "page.html") as browser:
        verdict = browser.find_element("css selector", "h1 + #verdicts").text
    assert verdict.startswith("Camera /cam: Cannot tell whether its calibration is right.")
    assert "no CameraInfo" in verdict


def test_the_model_of_run_judges_while_another_labels(command, real_data, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "choose_model", lambda *_: CameraModel(strong=True, path="", sha256=""))
    monkeypatch.setattr(cameras, "open_model", lambda *_: BlindSegmenter())
    source = turned_copy(real_data / "semantickitti/sequences/04", tmp_path / "in", (0, 5, 0))
    assert "about 5° in yaw" in command("autolabel", source, "--out", tmp_path / "out").err
