"""Labelled sweeps as a bag, and as a SemanticKITTI sequence."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Records
from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.export import KITTI_IDS, returns, write_scan
from lidar_perception.io.messages import cloud_message, transforms_message
from lidar_perception.io.outputs import POINT_RECORD, POINTS_TOPIC
from lidar_perception.offline.autolabel.voting import Labelled

# Training needs the rings: it cannot recover the beams from points that were moved.
_WITH_RING = np.dtype([*((name, POINT_RECORD[name]) for name in POINT_RECORD.names or ()), ("ring", "<u2")], align=True)


class CloudWriter:
    """Writes labelled sweeps into a bag, with each LiDAR's mounting as soon as tf gives it."""

    def __init__(self, bag: BagWriter, motion: Motion) -> None:
        self._bag = bag
        self._motion = motion
        self._mounted = {motion.base_frame}

    def write(self, one: Labelled) -> None:
        """Add the next sweep's cloud to the bag."""
        sweep = one.sweep
        if sweep.frame not in self._mounted:
            self._write_mounting(sweep, one.received_ns)
        self._bag.write(POINTS_TOPIC, one.received_ns, cloud_message(_records(one), sweep.stamp_ns, sweep.frame_id))

    def _write_mounting(self, sweep: Sweep, received_ns: int) -> None:
        base = self._motion.base_frame
        cloud_in_base = self._motion.transform(base, sweep.frame, sweep.stamp_ns)
        if cloud_in_base is not None:
            links = [(base, sweep.frame, cloud_in_base)]
            self._bag.write("/tf_static", received_ns, transforms_message(sweep.stamp_ns, links))
            self._mounted.add(sweep.frame)


class KittiWriter:
    """Writes labelled sweeps as a SemanticKITTI sequence. `Tr` is the identity, so the poses are the LiDAR's."""

    def __init__(self, root: Path) -> None:
        self._folder = root / "sequences" / "00"
        self._count = 0
        self._first_ns = 0
        for name in ("velodyne", "labels"):
            (self._folder / name).mkdir(parents=True)
        (self._folder / "calib.txt").write_text("Tr: 1 0 0 0 0 1 0 0 0 0 1 0\n")

    def write(self, one: Labelled) -> None:
        """Add the next sweep's returns, labels, time and pose to the sequence."""
        sweep = one.sweep
        name = f"{self._count:06d}"
        if self._count == 0:
            self._first_ns = sweep.stamp_ns
        self._count += 1
        points = returns(_records(one))
        write_scan(self._folder / "velodyne" / f"{name}.bin", points)
        KITTI_IDS[points["label"]].tofile(self._folder / "labels" / f"{name}.label")
        self._append_line("times.txt", [(sweep.stamp_ns - self._first_ns) * 1e-9])
        self._append_line("poses.txt", one.pose[:3].flat)

    def _append_line(self, name: str, values: Iterable[float]) -> None:
        with (self._folder / name).open("a") as stream:
            print(*(f"{value:.9f}" for value in values), file=stream)


def labelled_records(sweep: Sweep, xyz: Floats, label: Bytes, confidence: Floats) -> Records:
    """A sweep's moved and labelled points as records of the topic `points`, in the input's shape and with its rings."""
    records = np.zeros(len(sweep), POINT_RECORD if sweep.ring is None else _WITH_RING)
    records["x"], records["y"], records["z"] = xyz.T
    records["label"] = label
    records["confidence"] = confidence
    records["stixel"] = -1
    for name, values in (("intensity", sweep.intensity), ("ring", sweep.ring)):
        if values is not None:
            records[name] = values
    return records.reshape(sweep.shape or (1, len(sweep)))


def _records(one: Labelled) -> Records:
    return labelled_records(one.sweep, one.xyz, one.label, one.confidence)
