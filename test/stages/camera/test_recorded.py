import shutil

import cv2
import numpy as np
import pytest
from camera_world import OPTICAL, PROJECTION, SIZE, Car

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.inspection import inspect
from lidar_perception.offline.run import run
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.transfer import LabelTransfer


@pytest.fixture
def sequence(tmp_path):
    for name in ("velodyne", "image_2"):
        (tmp_path / name).mkdir()
    np.float32([[10, 2, 1, 0], [-10, 0, 0, 0]] * 3).tofile(tmp_path / "velodyne" / "000000.bin")
    cv2.imwrite(
        str(tmp_path / "image_2" / "000000.png"),
        np.random.default_rng(0).integers(256, size=SIZE[::-1], dtype=np.uint8),
    )
    return tmp_path


def numbers(matrix):
    return " ".join(map(str, matrix.ravel()))


def place_of_first_point(sequence):
    with open_recording(sequence) as recording:
        rig = attach_cameras(recording, Settings().camera)
        sweep = next(recording.sweeps())
        (view,) = LabelTransfer(BlindSegmenter)(sweep, sweep.xyz, rig, recording.motion, Settings()).views
    return view.projected.place[0] * SIZE - 0.5


@pytest.mark.parametrize("pose", ["Tr", "R0_rect: 1 0 0 0 1 0 0 0 1\nTr_velo_to_cam"])
def test_kitti_calibration_in_both_dialects(sequence, pose):
    shifted = PROJECTION + np.array([[0, 0, 0, 40], [0] * 4, [0] * 4])
    (sequence / "calib.txt").write_text(f"P2: {numbers(shifted)}\n{pose}: {numbers(OPTICAL.T[:3])}\n")
    np.testing.assert_allclose(place_of_first_point(sequence), (159.5 - 32 + 4, 79.5 - 16), atol=0.01)


@pytest.mark.parametrize("text", [None, "P2: 1 2 3\n"])
def test_kitti_images_without_calibration(sequence, text):
    if text:
        (sequence / "calib.txt").write_text(text)
    with pytest.raises(InputError, match="no calibration"):
        place_of_first_point(sequence)


def test_run_fuses_the_same_way_every_time_unless_told_not_to(tmp_path):
    Car().write(tmp_path / "in", 2)
    bags = []
    for enabled in (True, True, False):
        summary = run(
            [tmp_path / "in"], tmp_path / "out", Settings(realism={"enabled": False}, camera={"enabled": enabled})
        )
        assert summary["cameras"] == ({"/cam": {"ok": 2}} if enabled else {})
        bags.append(next((tmp_path / "out" / "bag").glob("*.mcap")).read_bytes())
        shutil.rmtree(tmp_path / "out")
    assert bags[0] == bags[1] != bags[2]


def test_inspect_tells_the_cameras_state_and_a_misspelt_topic(tmp_path):
    Car().write(tmp_path / "in", 2)
    for topics, text in (("", "/cam is ready"), ("/cam/label", "Did you mean '/cam/labels'")):
        assert text in inspect([tmp_path / "in"], Settings(camera={"topics": topics}))["lidars"][0]["stages"]["cameras"]


@pytest.mark.parametrize(("delay_s", "text"), [(-0.05, "+0 ms"), (-0.06, "-10 ms"), (-0.04, "+10 ms")])
def test_inspect_tells_the_cameras_offset_in_whole_milliseconds(tmp_path, delay_s, text):
    Car().write(tmp_path / "in", 2, delays_s=(delay_s,))
    assert f"is ready, {text}" in inspect([tmp_path / "in"], Settings())["lidars"][0]["stages"]["cameras"]
