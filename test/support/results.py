"""A drive through the tiny camera world, and a result of it whose labels are true unless a test spoils them."""

import gzip
import json
from functools import cache

import numpy as np
from camera_world import LIDAR, PROJECTION, SIZE, Car, image_message, pose, stamp
from clouds import cloud, records, xyz_columns

from lidar_perception.core.classes import COLOURS, Label
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.driving_messages import grid_message
from lidar_perception.io.messages import message, odometry_message, transforms_message
from lidar_perception.stages.camera.recorded import info_message

CAR = Car()
POINTS = "/lidar_perception/points"
PERSON_ID = 70_000  # More than a label file's sixteen bits hold.
OLD_POINTS = "x:f4 y:f4 z:f4 intensity:f4 confidence:f4 label:u1"
OBJECT = "x:f4 y:f4 z:f4 length:f4 width:f4 height:f4 yaw:f4 vx:f4 vy:f4 id:u4 label:u1"


def cloud_in_odom(number):
    return CAR.poses([number / 10])[0] @ LIDAR


@cache
def sweep_and_xyz(number):
    """A raw sweep, and where its points are at its stamp. The car drives straight."""
    sweep = CAR.sweep(number / 10)
    return sweep, sweep.xyz + np.outer(sweep.time_s, (CAR.speed_m_s, 0, 0)).astype(np.float32)


def write_recording(path, sweeps, camera="labels"):
    """`camera` is "labels", "image" or None. An image shows the classes' colours."""
    with BagWriter(path) as bag:
        links = [("base_link", "lidar", LIDAR), ("base_link", "cam", CAR.camera)]
        bag.write("/tf_static", stamp(-1), transforms_message(0, links))
        bag.write("/cam/camera_info", stamp(-1), info_message(stamp(-1), "cam", SIZE, PROJECTION))
        for number in range(-2, sweeps + 2):
            time_s = number / 10
            place = CAR.poses([time_s])[0]
            bag.write("/odom", stamp(time_s), odometry_message(stamp(time_s), "odom", "base_link", place, np.zeros(6)))
            if number not in range(sweeps):
                continue
            if camera:
                pixels = CAR.labels(time_s)
                picture = (COLOURS[pixels], "rgb8") if camera == "image" else (pixels, "mono8")
                bag.write(f"/cam/{camera}", stamp(time_s), image_message(*picture, time_s))
            sweep, _ = sweep_and_xyz(number)
            raw = records(
                "x:f4 y:f4 z:f4 time:f4 ring:u2", **xyz_columns(sweep.xyz), time=sweep.time_s, ring=sweep.ring
            )
            bag.write("/points", stamp(time_s), cloud(raw.reshape(sweep.shape), sweep.stamp_ns))
    return path


def write_result(folder, numbers, *, spoil=None, recording=None, old=False, timeline=None, **summary):
    """`spoil` may change each sweep's records, given its number. An `old` result lacks motion, a map and ids."""
    folder.mkdir()
    with BagWriter(folder / "bag") as bag:
        bag.write("/tf_static", stamp(-1), transforms_message(0, [("base_link", "lidar", LIDAR)]))
        for number in numbers:
            stamp_ns = stamp(number / 10)
            for topic, content in _messages(number, spoil, old).items():
                bag.write(topic, stamp_ns, content)
    summary |= {"recording": str(recording or folder / "gone"), "lidar_topic": "/points"}
    (folder / "summary.json").write_text(json.dumps(summary))
    if timeline:
        rows = [{"number": n, "stamp_ns": stamp(n / 10), "frame": "lidar"} | timeline(n) for n in numbers]
        (folder / "timeline.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))
    return folder


def _messages(number, spoil, old):
    sweep, xyz = sweep_and_xyz(number)
    layout = OLD_POINTS if old else f"object:u4 {OLD_POINTS} moving:u1"
    ids = np.where(sweep.label == Label.PERSON, PERSON_ID, 0)
    points = records(layout, **xyz_columns(xyz), intensity=0.5, label=sweep.label, confidence=0.9, object=ids)
    if spoil:
        spoil(number, points)
    centre = {"x": [9.3 - number], "y": -3.3, "z": -0.85}
    person = records(OBJECT, **centre, length=0.6, width=0.6, height=1.9, vx=1.5, id=PERSON_ID, label=Label.PERSON)
    messages = {
        POINTS: cloud(points.reshape(sweep.shape), sweep.stamp_ns),
        "/lidar_perception/objects": cloud(person, sweep.stamp_ns),
        "/lidar_perception/realism_score": message("std_msgs/Float32", 0.75),
    }
    if not old:
        cells = np.full((100, 400), 100, np.int8)
        cells[6:94] = 0  # The road between the walls.
        messages["/lidar_perception/map"] = grid_message(cells, 0.2, pose(-30, -10), sweep.stamp_ns, "odom")
        odom_in_cloud = np.linalg.inv(cloud_in_odom(number))
        messages["/tf"] = transforms_message(sweep.stamp_ns, [("lidar", "odom", odom_in_cloud)])
    return messages
