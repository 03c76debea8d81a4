"""Small data sets in the published layouts of nuScenes and KITTI, built without the package's own readers."""

import json
from collections import defaultdict

import cv2
import numpy as np
from clouds import courtyard

START_US = 1_535_000_000_000_000
SPEED_M_S = 4.0
QUARTER_TURN = [np.sqrt(0.5), 0, 0, np.sqrt(0.5)]  # As w, x, y, z.
MATRIX = [[100, 0, 99.5], [0, 100, 49.5], [0, 0, 1]]
YARD = courtyard(np.linspace(-15, 15, 16), np.arange(360) + 0.5).reshape(-1, 3)
# The yard with a car's side in front of its wall, 10 m along the x axis.
IS_CAR = (YARD[:, 0] > 10) & (abs(YARD[:, 1]) < 0.1 * YARD[:, 0]) & (YARD[:, 2] < -0.02 * YARD[:, 0])
XYZ = np.where(IS_CAR[:, None], YARD * 10 / YARD[:, :1], YARD).astype(np.float32)
IS_GROUND = XYZ[:, 2] < -1.79


def write_image(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = np.random.default_rng(seed).integers(0, 256, (5, 10, 3), np.uint8)
    cv2.imwrite(str(path), blocks.repeat(20, axis=0).repeat(20, axis=1))


def write_nuscenes(root, scenes=("scene-0001", "scene-0003"), version="v1.0-trainval", lidarseg=True):
    """Each scene has two key frames with a sweep between them. The vehicle heads north, and its LiDAR's y is forward.

    A car's box stands around the points of `IS_CAR`, and a ridden bicycle 5 m ahead.
    """
    tables = defaultdict(list)

    def add(table, token, **row):
        tables[table].append({"token": token, **row})

    for channel, modality, translation, rotation in (
        ("LIDAR_TOP", "lidar", [1, 0, 1.8], [np.sqrt(0.5), 0, 0, -np.sqrt(0.5)]),
        ("CAM_FRONT", "camera", [1.5, 0, 1.5], [0.5, -0.5, 0.5, -0.5]),
        ("RADAR_FRONT", "radar", [3, 0, 0.5], [1, 0, 0, 0]),
    ):
        add("sensor", channel, channel=channel, modality=modality)
        mounting = {"translation": translation, "rotation": rotation}
        add(
            "calibrated_sensor",
            channel,
            sensor_token=channel,
            camera_intrinsic=MATRIX if modality == "camera" else [],
            **mounting,
        )
    add("attribute", "ridden", name="cycle.with_rider")
    for name in ("vehicle.car", "vehicle.bicycle", "movable_object.debris"):
        add("category", name, name=name)
        add("instance", name, category_token=name)

    def capture(channel, sample, time_us, north_m, is_key_frame, suffix):
        token = f"{channel}{time_us}"
        name = f"{'samples' if is_key_frame else 'sweeps'}/{channel}/n008__{channel}__{time_us}{suffix}"
        add("ego_pose", token, timestamp=time_us, translation=[500, 900 + north_m, 0], rotation=QUARTER_TURN)
        tokens = {"sample_token": sample, "ego_pose_token": token, "calibrated_sensor_token": channel}
        add("sample_data", token, timestamp=time_us, is_key_frame=is_key_frame, filename=name, **tokens)
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        return token, root / name

    for number, scene in enumerate(scenes):
        add("scene", scene, name=scene)
        for step in range(3):
            time_us = START_US - 100_000_000 * number + 250_000 * step
            north_m = SPEED_M_S * step / 4
            sample = f"{scene}/{step + step % 2}"
            is_key_frame = step != 1
            token, file = capture("LIDAR_TOP", sample, time_us, north_m, is_key_frame, ".pcd.bin")
            np.c_[XYZ, np.full(len(XYZ), 20), np.arange(len(XYZ)) // 360].astype("<f4").tofile(file)
            capture("RADAR_FRONT", sample, time_us, north_m, is_key_frame, ".pcd")
            _, image = capture("CAM_FRONT", sample, time_us - 40_000, north_m - 0.04 * SPEED_M_S, is_key_frame, ".jpg")
            write_image(image, step)
            if not is_key_frame:
                continue
            add("sample", sample, timestamp=time_us, scene_token=scene)
            for name, place, size, attributes in (
                ("vehicle.car", [510.9, 901 + north_m, 0.9], [2.0, 4.4, 1.7], []),
                ("vehicle.bicycle", [500, 906 + north_m, 0.9], [0.6, 1.8, 1.7], ["ridden"]),
                ("movable_object.debris", [490, 900, 0.2], [1, 1, 0.4], []),
            ):
                box = {"translation": place, "size": size, "rotation": QUARTER_TURN, "attribute_tokens": attributes}
                add("sample_annotation", sample + name, sample_token=sample, instance_token=name, **box)
            if lidarseg:
                name = f"lidarseg/{version}/{token}_lidarseg.bin"
                add("lidarseg", token, sample_data_token=token, filename=name)
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                np.select([IS_GROUND, IS_CAR], [24, 17], 28).astype(np.uint8).tofile(root / name)
    (root / version).mkdir()
    for table, rows in tables.items():
        (root / version / f"{table}.json").write_text(json.dumps(rows[::-1], indent=0))
    return root


def write_scan(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.c_[XYZ, np.full(len(XYZ), 0.3)].astype("<f4").tofile(path)


def write_kitti_objects(root, focal=721.5377):
    """Two places whose cameras differ. Each has the car of `IS_CAR`."""
    for number, shift_m in ((0, 0.0), (7, 0.25)):
        name = f"{number:06}"
        write_scan(root / f"training/velodyne/{name}.bin")
        write_image(root / f"training/image_2/{name}.png", number)
        texts = {
            "calib": f"P2: {focal} 0 99.5 {focal / 2} 0 {focal} 49.5 0 0 0 1 0\nR0_rect: 1 0 0 0 1 0 0 0 1\n"
            f"Tr_velo_to_cam: 0 -1 0 {shift_m} 0 0 -1 0 1 0 0 0\n\n",
            "label_2": f"Car 0.00 0 0 1 2 3 4 1.70 2.00 4.40 {shift_m} 1.75 10.90 0.00\n"
            "DontCare -1 -1 -10 1 2 3 4 -1 -1 -1 -1000 -1000 -1000 -10\n",
        }
        for folder, text in texts.items():
            (root / "training" / folder).mkdir(exist_ok=True)
            (root / "training" / folder / f"{name}.txt").write_text(text)
    return root


def write_kitti_drive(day):
    """Four frames, of which the third scan was lost. The vehicle heads north at 10 m/s."""
    drive = day / "2011_09_26_drive_0009_sync"
    times = [f"2011-09-26 13:02:25.{frame}00000001" for frame in range(4)]
    (drive / "oxts/data").mkdir(parents=True)
    for frame in range(4):
        if frame != 2:
            write_scan(drive / f"velodyne_points/data/{frame:010}.bin")
        write_image(drive / f"image_02/data/{frame:010}.png", frame)
        packet = [49 + frame / 111_319.5, 8, 100, 0, 0, np.pi / 2, *[0] * 24]
        np.savetxt(drive / f"oxts/data/{frame:010}.txt", [packet])
    (drive / "oxts/timestamps.txt").write_text("\n".join(times) + "\n")
    (drive / "velodyne_points/timestamps.txt").write_text("\n".join([*times[:2], "", times[3]]) + "\n")
    for name, text in {
        "cam_to_cam": "R_rect_00: 1 0 0 0 1 0 0 0 1\nP_rect_02: 100 0 99.5 50 0 100 49.5 0 0 0 1 0",
        "velo_to_cam": "R: 0 -1 0 0 0 -1 1 0 0\nT: 0 0 0",
        "imu_to_velo": "R: 1 0 0 0 1 0 0 0 1\nT: -0.8 0 -0.87",
    }.items():
        (day / f"calib_{name}.txt").write_text(f"calib_time: 09-Jan-2012 13:57:47\n{text}\n")
    poses = "".join(f"<item><tx>{x}</tx><ty>0</ty><tz>-1.75</tz><rz>1.5</rz></item>" for x in (11, 12, 13))
    (drive / "tracklet_labels.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8" standalone="yes" ?>\n<!DOCTYPE boost_serialization>\n'
        "<boost_serialization><tracklets><count>1</count><item><objectType>Van</objectType><h>1.7</h><w>2</w><l>4.4</l>"
        f"<first_frame>1</first_frame><poses><count>3</count>{poses}</poses></item></tracklets></boost_serialization>"
    )
    return drive
