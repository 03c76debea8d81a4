"""Sweeps as a SemanticKITTI sequence, which point_labeler opens, and its label files read back."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Records
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse
from lidar_perception.io.export import KITTI_IDS, write_scan
from lidar_perception.offline.review.photos import Photo

SCANS = "velodyne"
LABELS = "labels"
IMAGES = "image_2"
# point_labeler keeps the highest instance numbers in instances.txt, which must not outlast its labels.
ENTRIES = SCANS, LABELS, IMAGES, "calib.txt", "poses.txt", "times.txt", "instances.txt"
INSTANCE_SHIFT = 16  # A label has the class in its lower half, and the instance in its upper.
CLASS_BITS = 0xFFFF
MOVING_IDS = {10: 252, 31: 253, 30: 254, 32: 255, 16: 256, 13: 257, 18: 258, 20: 259}
_SCAN_WIDTH = 4


class SequenceWriter:
    """Writes a sequence into `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._photo: Photo | None = None
        self._poses: list[Doubles] = []
        self._stamps_ns: list[int] = []
        for name in (SCANS, LABELS):
            (folder / name).mkdir()

    def add(self, name: str, points: Records, written: Array, stamp_ns: int, cloud_in_start: Doubles) -> None:
        """Write the next sweep's returns, and the labels that `label_values` made for them."""
        write_scan(self._folder / SCANS / f"{name}.bin", points)
        written.tofile(self._folder / LABELS / f"{name}.label")
        self._poses.append(cloud_in_start)
        self._stamps_ns.append(stamp_ns)

    def add_image(self, name: str, photos: Sequence[Photo], ahead: Doubles) -> None:
        """Write a sweep's image. A sequence has one camera: that which looks most nearly in the direction `ahead`."""
        if self._photo is None:
            self._photo = max(photos, key=lambda photo: photo.cloud_to_camera[2, :3] @ ahead, default=None)
        for photo in photos:
            if self._photo and photo.camera == self._photo.camera:
                (self._folder / IMAGES).mkdir(exist_ok=True)
                (self._folder / IMAGES / f"{name}.jpg").write_bytes(photo.jpeg)

    def finish(self) -> None:
        """Write the calibration, the times and the poses. As in KITTI, those are the camera's, from the first."""
        cloud_to_camera = self._photo.cloud_to_camera if self._photo else np.eye(4)
        calibration = [f"Tr: {_numbers(cloud_to_camera[:3].flat)}"]
        if self._photo:
            projection = _numbers(np.c_[self._photo.matrix, np.zeros(3)].flat)
            calibration[:0] = [f"P{camera}: {projection}" for camera in range(4)]  # Some readers want all four.
        start_to_camera = cloud_to_camera @ inverse(self._poses[0])
        poses = [start_to_camera @ pose @ np.linalg.inv(cloud_to_camera) for pose in self._poses]
        self._write("calib.txt", calibration)
        self._write("poses.txt", [_numbers(pose[:3].flat) for pose in poses])
        self._write("times.txt", [_numbers([(stamp_ns - self._stamps_ns[0]) * 1e-9]) for stamp_ns in self._stamps_ns])

    def _write(self, name: str, lines: list[str]) -> None:
        (self._folder / name).write_text("\n".join([*lines, ""]), encoding="utf-8")


def label_values(label: Bytes, object_ids: Array, moving: Bools, classes: ClassMap) -> Array:
    """The content of a label file. A user's own class has the id that its class map lists, or else its kind's."""
    table = KITTI_IDS[classes.kinds]
    for own, own_label in zip(classes.own, classes.ids_of([own.name for own in classes.own]), strict=True):
        if own.semantickitti:
            table[own_label] = own.semantickitti[0]
    ids = table[label]
    for still_id, moving_id in MOVING_IDS.items():
        ids[moving & (ids == still_id)] = moving_id
    is_instance = WITHIN[classes.kinds[label], Label.DYNAMIC_OBSTACLE] & (ids > 0)
    return np.asarray(ids | (instance_numbers(object_ids) * is_instance) << INSTANCE_SHIFT, "<u4")


def instance_numbers(object_ids: Array) -> Array:
    """Objects' ids in the sixteen bits that a label has for them. Only 0 becomes 0."""
    return np.where(object_ids > 0, (object_ids.astype(np.int64) - 1) % CLASS_BITS + 1, 0).astype("<u4")


def read_sweep_files(folder: Path, name: str, points: int) -> tuple[Floats, Array] | None:
    """A sweep's scan as rows of x, y, z and intensity, and its label file's content. None if either was deleted."""
    scan = folder / SCANS / f"{name}.bin"
    labels = folder / LABELS / f"{name}.label"
    if not (scan.exists() and labels.exists()):
        return None
    for file, width in ((scan, _SCAN_WIDTH), (labels, 1)):
        if file.stat().st_size != 4 * width * points:
            raise InputError(
                f"{file} no longer holds the {points:,} points that were exported. "
                "Restore it, or delete it to leave its sweep out."
            )
    return np.fromfile(scan, "<f4").reshape(-1, _SCAN_WIDTH), np.fromfile(labels, "<u4")


def _numbers(values: Iterable[float]) -> str:
    """Numbers with one space between them, which is all that point_labeler reads."""
    return " ".join(f"{value:.9f}" for value in values)
