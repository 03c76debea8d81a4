"""The verdict on cameras that are turned by known angles."""

import numpy as np
import pytest
from camera_world import Car
from scipy.spatial.transform import Rotation

from lidar_perception.core.classes import Label
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.stages.camera import CameraStage
from lidar_perception.stages.camera.alignment import AlignmentWatch
from lidar_perception.stages.camera.fit import Pairing, sample_of
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.transfer import LabelTransfer
from lidar_perception.stages.camera.verdict import Verdict, Verdicts
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import SegmentationStage

SETTINGS = Settings()
AXES = ("pitch", "yaw", "roll")
ANGLES_DEG = [sign * angle for angle in (3, 5, 10, 15, 20, 30, 45) for sign in (1, -1)]


def verdicts(scenes, turn_deg, watch=None):
    """The verdict after each scene, which is a sample and a view, with the camera's calibration turned."""
    watch = watch or AlignmentWatch()
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(turn_deg, degrees=True).as_matrix()
    return [
        watch.observe(Pairing(sample, view.image, view.exposure.lens, turn @ view.exposure.cloud_to_camera[0]))
        for sample, view in scenes
    ]


def real_scenes(path):
    """Each camera's scenes in a recording, with the classes of both shipped networks."""
    scenes = {}
    segmentation = SegmentationStage(SETTINGS)
    cameras = CameraStage(SETTINGS)
    preprocessor = Preprocessor(SETTINGS)
    with open_recording(path) as recording:
        rig = attach_cameras(recording, SETTINGS.camera)
        for sweep, _ in zip(recording.sweeps(), range(4), strict=False):
            prepared = preprocessor.prepare(sweep, recording.motion)
            labels = segmentation.segment(prepared)
            sample = sample_of(prepared.xyz, labels.label, labels.confidence)
            for view in cameras.look(prepared, rig).views:
                scenes.setdefault(view.name, []).append((sample, view))
    return scenes


@pytest.fixture(scope="module")
def rendered():
    car = Car()
    sweep = car.sweep(0)
    xyz = deskew(sweep, car.motion(), SETTINGS.deskew).xyz
    (view,) = LabelTransfer(BlindSegmenter)(sweep, xyz, car.rig(-0.05), car.motion(), SETTINGS).views
    return [(sample_of(xyz, sweep.label, np.ones(len(xyz), np.float32)), view)] * 3


@pytest.fixture(scope="module")
def street(real_data):
    return real_scenes(real_data / "bags/kitti_08")["/camera"]


@pytest.mark.parametrize("axis", range(3), ids=AXES)
def test_the_turn_of_a_rendered_camera_is_found(rendered, axis):
    assert verdicts(rendered, (0, 0, 0))[-1].calibration == "right"
    for angle_deg in (2, *[-2] * (axis < 2), *ANGLES_DEG):
        turn_deg = angle_deg * np.eye(3)[axis]
        verdict = verdicts(rendered, turn_deg)[-1]
        assert verdict.calibration == "wrong"
        assert verdict.turn_deg[:2] == tuple(-turn_deg[:2])
        assert verdict.turn_deg[2] == pytest.approx(-turn_deg[2], abs=1 if abs(angle_deg) < 10 else 2)


@pytest.mark.parametrize("axis", range(3), ids=AXES)
def test_a_real_camera_is_wrong_from_3_to_45_degrees(street, axis):
    assert {verdict.calibration for verdict in verdicts(street, (0, 0, 0))} == {"right"}
    for angle_deg in ANGLES_DEG:
        found = verdicts(street, angle_deg * np.eye(3)[axis])
        assert "right" not in [verdict.calibration for verdict in found]
        assert found[-1].calibration == "wrong"
        assert found[-1].turn_deg[axis] == pytest.approx(-angle_deg, abs=2)
        assert f"° in {AXES[axis]}" in found[-1].message("/camera")


@pytest.mark.slow
def test_six_sound_cameras_are_not_called_wrong_and_no_turned_one_right(real_data):
    for scenes in real_scenes(real_data / "bags/hdl32e_six_cameras").values():
        assert "wrong" not in [verdict.calibration for verdict in verdicts(scenes, (0, 0, 0))]
        for turn_deg in np.concatenate([angle_deg * np.eye(3) for angle_deg in (3, -5, 15, -45)]):
            assert verdicts(scenes, turn_deg)[-1].calibration != "right"


def test_a_camera_that_is_off_about_all_axes_is_never_right(street):
    for turn_deg in np.random.default_rng(0).uniform(3, 25, (8, 3)) * (1, -1, 1):
        assert "right" not in [verdict.calibration for verdict in verdicts(street, turn_deg)]


def test_a_knock_is_noticed_and_so_is_the_repair(rendered):
    watch = AlignmentWatch()
    for turn_deg, calibration in (((0, 0, 0), "right"), ((0, 6, 0), "wrong"), ((0, 0, 0), "right")):
        assert verdicts(rendered * 4, turn_deg, watch)[-1].calibration == calibration


def test_a_scene_of_one_class_or_of_few_points_does_not_tell(rendered):
    sample, view = rendered[0]
    only_road = sample._replace(family=np.full_like(sample.family, Label.ROAD))
    few = type(sample)(*(values[::100] for values in sample))
    for poor in (only_road, few):
        verdict = verdicts([(poor, view)] * 3, (0, 0, 0))[-1]
        assert verdict.message("/cam").startswith("Camera /cam: Cannot tell")


@pytest.mark.parametrize(
    ("of_sweeps", "whole", "words"),
    [("rrrrrrww", "right", "wrong in 2 of"), ("rrrrwwww", "wrong", "looks wrong"), ("uuuuuuur", "unknown", "Cannot")],
)
def test_a_recording_gets_one_verdict(of_sweeps, whole, words):
    found = Verdicts()
    found.add("/cam", Verdict("right", sweeps=1))
    for letter in of_sweeps:
        found.add("/cam", Verdict({"r": "right", "w": "wrong", "u": "unknown"}[letter], sweeps=12))
    (camera,) = found.content()
    assert (camera["calibration"], words in camera["message"]) == (whole, True)
