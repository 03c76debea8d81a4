"""Labelled sweeps as a bag, and as a SemanticKITTI sequence."""

from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Records
from lidar_perception.core.classes import Label
from lidar_perception.core.motion import Motion
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.kitti import SEMANTIC_KITTI_IDS
from lidar_perception.io.messages import cloud_message, transforms_message
from lidar_perception.io.outputs import POINT_RECORD, POINTS_TOPIC
from lidar_perception.offline.autolabel.voting import Labelled

# Training needs the rings: it cannot recover the beams from points that were moved.
_WITH_RING = np.dtype([*((name, POINT_RECORD[name]) for name in POINT_RECORD.names or ()), ("ring", "<u2")], align=True)
_KITTI_IDS = np.array([SEMANTIC_KITTI_IDS.get(label, (0,))[0] for label in Label], "<u4")


class CloudWriter:
    def __init__(self, bag: BagWriter, motion: Motion) -> None:
        self._bag, self._motion = bag, motion
        self._mounted = {motion.base_frame}

    def write(self, one: Labelled) -> None:
        sweep, base, frame = one.sweep, self._motion.base_frame, one.sweep.frame
        if frame not in self._mounted and (pose := self._motion.transform(base, frame, sweep.stamp_ns)) is not None:
            self._bag.write("/tf_static", one.received_ns, transforms_message(sweep.stamp_ns, [(base, frame, pose)]))
            self._mounted.add(frame)
        self._bag.write(POINTS_TOPIC, one.received_ns, cloud_message(_records(one), sweep.stamp_ns, sweep.frame_id))


class KittiWriter:
    """Only returns are written. `Tr` is the identity, so the poses are the LiDAR's."""

    def __init__(self, root: Path) -> None:
        self._folder, self._count, self._first_ns = root / "sequences" / "00", 0, 0
        for name in ("velodyne", "labels"):
            (self._folder / name).mkdir(parents=True)
        (self._folder / "calib.txt").write_text("Tr: 1 0 0 0 0 1 0 0 0 0 1 0\n")

    def write(self, one: Labelled) -> None:
        sweep, name = one.sweep, f"{self._count:06d}"
        self._first_ns, self._count = self._first_ns if self._count else sweep.stamp_ns, self._count + 1
        intensity = np.zeros(len(sweep)) if sweep.intensity is None else sweep.intensity
        np.c_[one.xyz, intensity][sweep.valid].astype("<f4").tofile(self._folder / "velodyne" / f"{name}.bin")
        _KITTI_IDS[one.label[sweep.valid]].tofile(self._folder / "labels" / f"{name}.label")
        for file, values in (
            ("times.txt", [(sweep.stamp_ns - self._first_ns) * 1e-9]),
            ("poses.txt", one.pose[:3].flat),
        ):
            with (self._folder / file).open("a") as stream:
                print(*(f"{value:.9f}" for value in values), file=stream)


def _records(one: Labelled) -> Records:
    sweep = one.sweep
    records = np.zeros(len(sweep), POINT_RECORD if sweep.ring is None else _WITH_RING)
    records["x"], records["y"], records["z"] = one.xyz.T
    records["label"], records["confidence"], records["stixel"] = one.label, one.confidence, -1
    for name, values in (("intensity", sweep.intensity), ("ring", sweep.ring)):
        if values is not None:
            records[name] = values
    return records.reshape(sweep.shape or (1, len(sweep)))
