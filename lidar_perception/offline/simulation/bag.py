"""A simulated drive as a ROS 2 bag, laid out as the sensor's driver would."""

import csv
from contextlib import ExitStack
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Array, Floats, Records
from lidar_perception.core.classes import NAMES
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse
from lidar_perception.core.progress import track
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message, header, message, odometry_message, transforms_message
from lidar_perception.offline.simulation.camera import FRAME, MOUNTING, PROJECTION, SIZE, photograph
from lidar_perception.offline.simulation.drive import START_NS, Drive, World
from lidar_perception.offline.simulation.lidar import PERIOD_S
from lidar_perception.offline.simulation.town.road_users import TrueBox
from lidar_perception.stages.camera.recorded import info_message

BOXES = "boxes.csv"
_POSES_PER_SWEEP = 5
_FIRST_TICK = -_POSES_PER_SWEEP - 1  # Poses begin just before the first sweep does.
_DRIVER_DELAY_NS = 1_000_000
_TWIST_STEP_S = 1e-4


def write_drive(
    path: Path,
    *,
    sensor: Sensor,
    sweeps: int,
    seed: int,
    truth: Path | None = None,
    camera: bool = False,
    world: World = "street",
) -> None:
    """Write the sweeps of `simulate_sweeps` at 10 Hz, with /odom and /tf at 50 Hz, and /tf_static.

    The bag `truth` gets /ground_truth: each point's label, and its place at the stamp. For a town, its folder also
    gets the true boxes. A `camera` takes an image whenever the LiDAR looks ahead.
    """
    for target in (path, truth):
        if target and target.exists():
            raise InputError(f"{target} exists already. Choose another path for the simulated bag.")
    drive = Drive(seed, world=world)
    topic = "/velodyne_points" if sensor.has_beams else "/innoviz/points"
    since_ahead_s = PERIOD_S / 2 if sensor.has_beams else 0.0
    next_tick = _FIRST_TICK
    boxes = {}
    with ExitStack() as stack:
        bag = stack.enter_context(BagWriter(path))
        truth_bag = stack.enter_context(BagWriter(truth)) if truth else None
        for index in track(range(sweeps), "Simulating", sweeps):
            sweep, at_stamp = drive.scan(sensor, index * PERIOD_S)
            if index == 0:
                _write_mountings(bag, drive, sweep.frame, camera=camera)
            while next_tick <= index * _POSES_PER_SWEEP:
                _write_motion(bag, drive, next_tick)
                next_tick += 1
            if camera:
                _write_image(bag, drive, index * PERIOD_S - since_ahead_s, sweep.stamp_ns)
            received_ns = sweep.stamp_ns + _DRIVER_DELAY_NS
            measured = _records(sweep, sweep.xyz, intensity=sweep.intensity, ring=sweep.ring, time=sweep.time_s)
            bag.write(topic, received_ns, cloud_message(measured, sweep.stamp_ns, sweep.frame_id))
            if truth_bag:
                true = _records(sweep, at_stamp, label=sweep.label)
                truth_bag.write("/ground_truth", received_ns, cloud_message(true, sweep.stamp_ns, sweep.frame_id))
            if truth and world == "town":
                boxes[sweep.stamp_ns] = drive.boxes(index * PERIOD_S)
    if truth and boxes:
        _write_boxes(truth / BOXES, boxes)


def _write_boxes(path: Path, boxes: dict[int, list[TrueBox]]) -> None:
    """Write the boxes of each stamp in the form that `train` reads, with ids and velocities."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["stamp_ns", "id", "class", *TrueBox._fields[2:]])
        for stamp_ns, of_sweep in boxes.items():
            for identity, label, *numbers in of_sweep:
                table.writerow([stamp_ns, identity, NAMES[label], *(f"{number:.3f}" for number in numbers)])


def _stamp_ns(tick: int) -> int:
    """The stamp of the pose with this number. Pose 0 is at the first sweep's stamp."""
    return START_NS + round(tick * PERIOD_S / _POSES_PER_SWEEP * 1e9)


def _write_mountings(bag: BagWriter, drive: Drive, lidar_frame: str, *, camera: bool) -> None:
    links = [("base_link", lidar_frame, drive.mounting)]
    if camera:
        links.append(("base_link", FRAME, MOUNTING))
    stamp_ns = _stamp_ns(_FIRST_TICK)
    bag.write("/tf_static", stamp_ns, transforms_message(stamp_ns, links))


def _write_motion(bag: BagWriter, drive: Drive, tick: int) -> None:
    stamp_ns = _stamp_ns(tick)
    time_s = (stamp_ns - START_NS) / 1e9
    base_in_odom, later_in_odom = drive.route.poses(time_s + np.array([0, _TWIST_STEP_S]))
    later_in_base = inverse(base_in_odom) @ later_in_odom
    turn_rad = Rotation.from_matrix(later_in_base[:3, :3]).as_rotvec()
    twist = np.concatenate([later_in_base[:3, 3], turn_rad]) / _TWIST_STEP_S
    bag.write("/odom", stamp_ns, odometry_message(stamp_ns, "odom", "base_link", base_in_odom, twist))
    bag.write("/tf", stamp_ns, transforms_message(stamp_ns, [("odom", "base_link", base_in_odom)]))


def _write_image(bag: BagWriter, drive: Drive, time_s: float, received_ns: int) -> None:
    stamp_ns = START_NS + round(time_s * 1e9)
    rgb, _ = photograph(drive, time_s)
    _, jpeg = cv2.imencode(".jpg", rgb[..., ::-1])
    image = message("sensor_msgs/CompressedImage", header(stamp_ns, FRAME), "bgr8; jpeg compressed bgr8", jpeg.ravel())
    bag.write("/camera/camera_info", received_ns, info_message(stamp_ns, FRAME, SIZE, PROJECTION))
    bag.write("/camera/image_raw/compressed", received_ns, image)


def _records(sweep: Sweep, xyz: Floats, **fields: Array | None) -> Records:
    """A cloud's records in the sweep's shape. Fields that are None are left out."""
    columns = dict(zip("xyz", xyz.T, strict=True))
    columns |= {name: values for name, values in fields.items() if values is not None}
    layout = [(name, "u2" if name == "ring" else values.dtype) for name, values in columns.items()]
    records = np.rec.fromarrays(list(columns.values()), dtype=np.dtype(layout))
    return np.asarray(records).reshape(sweep.shape or -1)
