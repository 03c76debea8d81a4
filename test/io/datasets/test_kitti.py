import shutil

import numpy as np
import pytest
from data_sets import IS_CAR, IS_GROUND, write_kitti_drive, write_kitti_objects

from lidar_perception import InputError, Label, open_recording
from lidar_perception.io.datasets.finding import credits_of
from lidar_perception.offline.autolabel.boxes import Box, label_from_boxes


def test_a_raw_drive_keeps_its_times_and_poses_past_a_lost_scan(tmp_path):
    with open_recording(write_kitti_drive(tmp_path)) as recording:
        for frame, sweep in zip((0, 1, 3), recording.sweeps(), strict=True):
            assert sweep.stamp_ns == 1_317_042_145_000_000_001 + frame * 10**8
            lidar_in_world = recording.motion.transform("odom", sweep.frame, sweep.stamp_ns)
            np.testing.assert_allclose(lidar_in_world[:3, 3], (0, frame + 0.8, 0.87), atol=0.001)
            assert sweep.time_s[sweep.xyz[:, 1].argmax()] == pytest.approx(-0.1036 / 4, abs=0.001)
        boxes = list(recording.boxes().values())
    assert boxes[0] == []
    assert boxes[2] == [pytest.approx((Label.SMALL_VEHICLE, 13, 0, -0.9, 4.4, 2, 1.7, 1.5))]


def test_a_raw_drive_without_its_calibration_is_read_and_says_what_is_lost(tmp_path):
    drive = shutil.move(write_kitti_drive(tmp_path / "day"), tmp_path / "alone")
    with open_recording(drive) as recording:
        assert len(list(recording.sweeps())) == 3
        assert recording.cameras == ()
        assert "calib_cam_to_cam.txt is missing" in " ".join(recording.warnings)


def test_each_place_of_the_object_set_has_its_own_calibration(tmp_path):
    with open_recording(write_kitti_objects(tmp_path)) as recording:
        boxes = {stamp_ns: [Box(*box) for box in each] for stamp_ns, each in recording.boxes().items()}
        for shift_m, sweep in zip((0, 0.25), recording.sweeps(), strict=True):
            assert boxes[sweep.stamp_ns] == [pytest.approx((5, 10.9, 0, -0.9, 4.4, 2, 1.7, -np.pi / 2))]
            assert np.mean(label_from_boxes(sweep, boxes)[IS_CAR & ~IS_GROUND] == Label.SMALL_VEHICLE) > 0.7
            camera_in_lidar = recording.motion.transform(sweep.frame, "image_2", sweep.stamp_ns)
            np.testing.assert_allclose(camera_in_lidar[:3, 3], (0, 0.5 + shift_m, 0), atol=1e-6)


def test_only_kittis_own_cameras_bring_its_licence(tmp_path):
    assert [each.name for each in credits_of(write_kitti_objects(tmp_path / "theirs"))] == ["KITTI"]
    assert credits_of(write_kitti_objects(tmp_path / "mine", focal=900)) == ()


def test_damaged_boxes_name_their_file(tmp_path):
    (write_kitti_objects(tmp_path) / "training/label_2/000007.txt").write_text("Car 0 0\n")
    with open_recording(tmp_path) as recording, pytest.raises(InputError, match=r"000007\.txt"):
        recording.boxes()
