import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from lidar_perception import Label, Settings, open_recording
from lidar_perception.offline.autolabel.boxes import label_from_boxes, read_boxes
from lidar_perception.offline.training.camera.examples import drawn_examples
from lidar_perception.offline.training.camera.merged_classes import UNKNOWN, Merged
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.transfer import LabelTransfer

POINTS = np.tile(np.float32([[10, 2, -1, 7], [0.5, 1, -0.5, 7]]), (32, 1))
FILES = {
    "nuscenes": {"velodyne/0.bin": POINTS, "sem_labels/0.label": np.full(64, 17, np.uint8)},
    "mcd": {"lidar_bin/data/0.bin": POINTS, "gt_labels/0.bin": np.full(64, 26, "<u4")},
    "kitti-tracking": {
        "velodyne/0.bin": POINTS,
        "calib.txt": b"R_rect 1 0 0 0 1 0 0 0 1\nTr_velo_cam 0 -1 0 0 0 0 -1 0 1 0 0 0\n",
        "label_02.txt": b"0 1 Car 0 0 0 0 0 9 9 1.5 1.6 4 -2 1.7 11.5 -1.57\n",
    },
}


@pytest.mark.parametrize("kind", FILES)
def test_a_car_keeps_its_label_and_the_carrier_has_none(load, kind, capsys):
    script = load("convert-dataset", kind, "set", "bag")
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "not laid out" in capsys.readouterr().err
    write_files(FILES[kind])
    script.main()
    (sweep,) = sweeps_of("bag")
    np.testing.assert_array_equal(sweep.xyz, POINTS[:, :3])
    assert sweep.label.tolist() == [Label.SMALL_VEHICLE, 0] * 32


AHEAD = np.tile(np.float32([10, 2, -1, 7]), (64, 1))  # The camera looks along x, and sees these at the pixel (80, 60).
MATRIX = [[100, 0, 99.5], [0, 100, 49.5], [0, 0, 1]]
PHOTO = cv2.imencode(".png", np.random.default_rng(0).integers(0, 256, (100, 200, 3), np.uint8))[1]
QUARTER_TURN = [0.5**0.5, 0, 0, 0.5**0.5]


def as_json(content):
    return json.dumps(content).encode()


def kitti_place(name):
    return {
        f"velodyne/{name}.bin": AHEAD,
        f"image_2/{name}.png": PHOTO,
        f"calib/{name}.txt": b"P2: 100 0 99.5 50 0 100 49.5 0 0 0 1 0\nR0_rect: 1 0 0 0 1 0 0 0 1\n"
        b"Tr_velo_to_cam: 0 -1 0 -0.5 0 0 -1 0 1 0 0 0\n",
        f"label_2/{name}.txt": b"Van 0 0 0 0 0 9 9 1.5 1.6 4 -2.5 1.7 11.5 -1.57\nDontCare 0 0 0\n",
    }


def astyx_frame(name):
    """The radar lies 1 m ahead of the LiDAR and of the camera."""
    lidar = {"T_to_ref_COS": [[1, 0, 0, -1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]}
    camera = {"K": MATRIX, "T_to_ref_COS": [[0, 0, 1, -1], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]]}
    sensors = [{"sensor_uid": "lidar_vlp16", "calib_data": lidar}, {"sensor_uid": "camera_front", "calib_data": camera}]
    car = {"center3d": [10.5, 2, -1], "dimension3d": [4, 1.6, 1.5], "orientation_quat": [1, 0, 0, 0]}
    return {
        f"lidar_vlp16/{name}.txt": b"X Y Z\n" + b"".join(b"10 2 -1 7 %d 0\n" % (n % 16) for n in range(64)),
        f"camera_front/{name}.jpg": PHOTO,
        f"calibration/{name}.json": as_json({"sensors": sensors}),
        f"groundtruth_obj3d/{name}.json": as_json({"objects": [car | {"classname": "Car"}]}),
    }


def lyft_drive():
    cuboid = {
        "position": {"x": 11.5, "y": 2, "z": -1},
        "dimensions": {"x": 1.6, "y": 4, "z": 1.5},
        "rotation": {"z": -np.pi / 2},
    }
    frames = [{"index": 0, "figures": [{"objectKey": "k", "geometry": cuboid}]}]
    matrices = {"extrinsicMatrix": [0, -1, 0, 0, 0, 0, -1, 0, 1, 0, 0, 0], "intrinsicMatrix": MATRIX}
    head = b"FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH 64\nHEIGHT 1\nPOINTS 64\nDATA binary\n"
    return {
        "annotation.json": as_json({"objects": [{"key": "k", "classTitle": "car"}], "frames": frames}),
        "frame_pointcloud_map.json": as_json({"0": "a_5000000000.pcd"}),
        "pointcloud/a_5000000000.pcd": head + AHEAD.tobytes(),
        "related_images/a_5000000000_pcd/b.jpeg": PHOTO,
        "related_images/a_5000000000_pcd/b.jpeg.json": as_json({"meta": {"deviceId": "CAM", "sensorsData": matrices}}),
    }


def nuscenes_scene():
    """The vehicle heads north. The camera sits 1 m ahead of the LiDAR, and was 1 m further back for its image."""
    recorded = {"sample_token": "s", "is_key_frame": True, "timestamp": 5_000_000}
    tables = {
        "scene": [{"token": "n", "name": "scene-0001"}],
        "sample": [{"token": "s", "scene_token": "n"}],
        "sensor": [{"token": "l", "modality": "lidar"}, {"token": "c", "modality": "camera", "channel": "CAM"}],
        "calibrated_sensor": [
            {"token": "l", "sensor_token": "l", "rotation": [1, 0, 0, 0], "translation": [0, 0, 2]},
            {"token": "c", "sensor_token": "c", "rotation": [0.5, -0.5, 0.5, -0.5], "translation": [1, 0, 2]}
            | {"camera_intrinsic": MATRIX},
        ],
        "ego_pose": [
            {"token": "l", "rotation": QUARTER_TURN, "translation": [0, 100, 0]},
            {"token": "c", "rotation": QUARTER_TURN, "translation": [0, 99, 0]},
        ],
        "sample_data": [
            recorded | {"token": key, "ego_pose_token": key, "calibrated_sensor_token": key, "filename": name}
            for key, name in (("l", "cloud.bin"), ("c", "image.jpg"))
        ],
        "category": [{"token": "k", "name": "vehicle.car"}],
        "instance": [{"token": "i", "category_token": "k"}],
        "sample_annotation": [
            {"token": "a", "sample_token": "s", "instance_token": "i", "size": [1.6, 4, 1.5]}
            | {"rotation": QUARTER_TURN, "translation": [-2, 111.5, 1]}
        ],
    }
    files = {f"v1.0-mini/{name}.json": as_json(rows) for name, rows in tables.items()}
    return files | {"cloud.bin": np.c_[AHEAD, np.zeros(64, np.float32)], "image.jpg": PHOTO}


WITH_CAMERAS = {
    "kitti-objects": (kitti_place("000000"), "kitti_objects"),
    "astyx": (astyx_frame("000000"), "astyx_train"),
    "lyft": (lyft_drive(), "lyft"),
    "nuscenes-cameras": (nuscenes_scene(), "nuscenes_0001"),
}


def write_files(files):
    for name, content in files.items():
        Path("set", name).parent.mkdir(parents=True, exist_ok=True)
        Path("set", name).write_bytes(bytes(content))


def sweeps_of(path):
    with open_recording(Path(path)) as recording:
        return list(recording.sweeps())


@pytest.mark.parametrize("kind", WITH_CAMERAS)
def test_a_point_falls_on_its_pixel_and_into_its_box(load, kind, capsys):
    script = load("convert-dataset", kind, "set", "out")
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "not laid out" in capsys.readouterr().err
    files, name = WITH_CAMERAS[kind]
    write_files(files)
    script.main()
    with open_recording(Path("out", name)) as recording:
        rig = attach_cameras(recording, Settings().camera)
        (sweep,) = recording.sweeps()
        (view,) = LabelTransfer(BlindSegmenter)(sweep, sweep.xyz, rig, recording.motion, Settings()).views
    np.testing.assert_allclose(view.projected.place[0], (80 / 200, 60 / 100), atol=0.003)
    boxes = read_boxes(Path("out", f"{name}.boxes.csv"))
    (box,) = boxes[sweep.stamp_ns]
    assert (box.x, box.y, box.length, box.yaw) == pytest.approx((11.5, 2, 4, 0), abs=0.01)
    assert set(label_from_boxes(sweep, boxes).tolist()) == {Label.SMALL_VEHICLE}


def test_astyx_keeps_its_validation_frames_apart_and_numbers_rings_from_below(load):
    write_files(astyx_frame("000448") | astyx_frame("000449") | astyx_frame("000450"))
    load("convert-dataset", "astyx", "set", "out").main()
    assert len(sweeps_of("out/astyx_train")) == 2
    (sweep,) = sweeps_of("out/astyx_validation")
    assert sweep.ring[[0, 1, 2, 14, 15]].tolist() == [0, 8, 1, 7, 15]


def test_one_sweep_in_two_is_kept_with_its_boxes(load):
    write_files(astyx_frame("000001") | astyx_frame("000002") | astyx_frame("000003"))
    load("convert-dataset", "astyx", "set", "out", "--every", 2).main()
    stamps_ns = [sweep.stamp_ns for sweep in sweeps_of("out/astyx_train")]
    assert stamps_ns == [120 * 10**9, 240 * 10**9]
    assert [*read_boxes(Path("out/astyx_train.boxes.csv"))] == stamps_ns


def test_no_votes_pass_between_unrelated_places(load, command):
    write_files(kitti_place("000000") | kitti_place("000001"))
    load("convert-dataset", "kitti-objects", "set", "out").main()
    assert "No votes pass" in command("autolabel", "out/kitti_objects", "--camera-model", "small", "--out", "a").err


def test_camvid_leaves_open_what_it_does_not_tell_apart(load):
    theirs = np.zeros((100, 200), np.uint8)
    theirs[0, :5] = [3, 5, 9, 10, 11]  # Road, tree, pedestrian, bicyclist and unlabelled.
    for part in ("train", "val", "test"):
        write_files({f"{part}/{part}.png": PHOTO, f"{part}annot/{part}.png": cv2.imencode(".png", theirs)[1]})
    load("convert-dataset", "camvid", "set", "out").main()
    assert sorted(file.stem for file in Path("out/train/images").iterdir()) == ["train", "val"]
    (example,) = drawn_examples(Path("out/test"))
    assert example.label[0, :5].tolist() == [Label.ROAD, Merged.PLANT, Label.PERSON, Merged.CYCLIST, UNKNOWN]
