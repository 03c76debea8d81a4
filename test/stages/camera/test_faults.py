"""A camera that is dark, blinded, frozen or turned is named, and leaves the LiDAR's labels alone."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from camera_world import INFO, LABELS, SIZE, Car, image_message
from scipy.spatial.transform import Rotation

from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.pipeline import Pipeline
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.topics import CameraTopics
from lidar_perception.stages.camera.transfer import LabelTransfer
from lidar_perception.stages.deskew import deskew

SETTINGS = Settings(realism={"enabled": False})
STREET = np.random.default_rng(0).integers(256, size=(*SIZE[::-1], 1)).repeat(3, axis=2)


def look(transfer, car, rig, time_s=0.0):
    sweep = car.sweep(time_s)
    motion = car.motion()
    xyz = deskew(sweep, motion, SETTINGS.deskew).xyz
    return transfer(sweep, xyz, rig, motion, SETTINGS), xyz, sweep


@pytest.mark.parametrize(
    ("pixels", "state"),
    [
        (STREET, "ok"),
        (STREET * 0.3, "ok"),
        (STREET * 0.08, "dark"),
        (STREET + 200, "blinded"),
        (STREET * 0.05 + 120, "blinded"),
    ],
)
def test_the_light_is_judged(pixels, state):
    rig = Car().rig()
    rig.expect([CameraTopics("/cam", INFO, image="/image")])
    rig.add("/image", image_message(pixels.clip(0, 255).astype(np.uint8), "rgb8", -0.05))
    found = look(LabelTransfer(BlindSegmenter), Car(), rig)[0]
    assert found.states[0].state == state
    assert state == "ok" or (state in found.warnings()[0] and not found.views)


@pytest.mark.parametrize(("yaw_rate", "second"), [(1.0, "frozen"), (0.0, "ok")])
def test_a_repeated_picture_is_frozen_only_if_the_lidar_sees_a_change(yaw_rate, second):
    car = Car(speed_m_s=0, yaw_rate=yaw_rate)
    transfer = LabelTransfer(BlindSegmenter)
    states = []
    rig = car.rig()
    for time_s, taken_s in ((0, 0), (0.2, 0), (0.4, 0.4)):
        rig.add(LABELS, image_message(car.labels(taken_s - 0.05), "mono8", time_s - 0.05))
        states.append(look(transfer, car, rig, time_s)[0].states[0].state)
    assert states == ["ok", second, "ok"]


def test_on_a_real_street_a_sound_camera_gains_and_a_turned_one_changes_nothing(real_data):
    scores = {name: Confusion() for name in ("alone", "sound")}
    turned = Rotation.from_euler("y", 2, True).as_matrix()
    with open_recording(real_data / "semantickitti/sequences/04") as recording, Pipeline(SETTINGS) as pipeline:
        rig = attach_cameras(recording, SETTINGS.camera)
        motion = recording.motion
        for sweep in islice(recording.sweeps(), 2):
            alone, sound = (pipeline.process(sweep, motion, its, lidar=name) for name, its in (("a", None), ("b", rig)))
            info = rig.feeds(sweep.stamp_ns)[0].info
            rig.add("calib.txt", replace(info, r=turned.ravel()))
            wrong = pipeline.process(sweep, motion, rig, lidar="c")
            rig.add("calib.txt", info)
            assert [result.cameras[0].state for result in (sound, wrong)] == ["ok", "miscalibrated"]
            assert wrong.cameras[0].detail in wrong.warnings
            np.testing.assert_array_equal(wrong.label, alone.label)
            np.testing.assert_array_equal(wrong.stixels.label, alone.stixels.label)
            ahead = sweep.xyz[:, 0] > 1.2 * np.abs(sweep.xyz[:, 1])
            scores["alone"].add(alone.label[ahead], sweep.label[ahead])
            scores["sound"].add(sound.label[ahead], sweep.label[ahead])
    assert scores["sound"].miou() > scores["alone"].miou() + 1


def test_inspect_judges_the_calibration_and_draws_it(command, real_data, tmp_path):
    source = real_data / "semantickitti/sequences/04"
    page = tmp_path / "overlay.html"
    assert "calibration looks right" in command("inspect", source).out
    (tmp_path / "turned").mkdir()
    for name in ("velodyne", "image_2"):
        (tmp_path / "turned" / name).symlink_to(source / name)
    lines = dict(line.split(":") for line in (source / "calib.txt").read_text().splitlines())
    pose = Rotation.from_euler("x", 2, True).as_matrix() @ np.array(lines["Tr"].split(), float).reshape(3, 4)
    (tmp_path / "turned/calib.txt").write_text(f"P2:{lines['P2']}\nTr: {' '.join(map(str, pose.ravel()))}\n")
    found = json.loads(command("inspect", tmp_path / "turned", "--json", "--overlay", page).out)
    (camera,) = found["lidars"][0]["cameras"]
    assert (camera["calibration"], "2° in pitch" in camera["message"]) == ("wrong", True)
    assert page.read_text().count("data:image/jpeg") == 2
    assert "--overwrite" in command("inspect", source, "--overlay", page).err
    assert ".html" in command("inspect", source, "--overlay", tmp_path / "a.png").err
