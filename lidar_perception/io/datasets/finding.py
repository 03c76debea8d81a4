"""Telling a public data set by its layout."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.terms import DataCredit
from lidar_perception.io.datasets import kitti_raw, kitti_rig, nuscenes
from lidar_perception.io.datasets.data_set import DataSet, TrueBox
from lidar_perception.io.datasets.kitti_objects import KittiObjects, find_objects
from lidar_perception.io.datasets.nuscenes_paths import find_part
from lidar_perception.io.kitti import read_calibration

_log = logging.getLogger(__name__)


def is_data_set(path: Path) -> bool:
    """Whether a path names a public data set or a part of one. A scene of nuScenes does, although it is no folder."""
    return bool((path / kitti_raw.SCANS).is_dir() or find_objects(path) or find_part(path))


def open_data_set(path: Path, base_frame: str = "base_link", lidar_topic: str | None = None) -> DataSet | None:
    """The data set at a path, or None if it has another layout."""
    if (path / kitti_raw.SCANS).is_dir():
        return kitti_raw.KittiDrive(path, base_frame)
    if folder := find_objects(path):
        return KittiObjects(path, folder, base_frame)
    if part := find_part(path):
        return nuscenes.NuScenes(path, part, base_frame, lidar_topic)
    return None


def data_set_boxes(path: Path) -> list[tuple[int, TrueBox]] | None:
    """Each box of the data set at a path with its sweep's stamp, or None if there is no data set."""
    data_set = open_data_set(path)
    if data_set is None:
        return None
    if not data_set.has_boxes:
        raise InputError(f"{path} has no boxes. Download the data set's annotations into it.")
    return [(stamp_ns, box) for stamp_ns, boxes in data_set.boxes().items() for box in boxes]


def scenes_of(path: Path) -> list[Path]:
    """An absolute path for each scene of nuScenes that `path` names. There are none in any other recording."""
    part = find_part(path)
    if part is None:
        return []
    scenes = nuscenes.downloaded_scenes(part)
    if missing := len(part.scenes()) - len(scenes):
        _log.warning("%s: %s", path, nuscenes.MISSING_SCENES.format(missing))
    return [part.tables.absolute() / scene for scene in scenes]


def credits_of(path: Path) -> tuple[DataCredit, ...]:
    """The public data set that the sweeps at a path are from, if that can be told."""
    if (part := find_part(path)) and part.tables.name.startswith("v1.0-"):
        return (nuscenes.CREDIT,)
    for file in _kitti_calibrations(path):
        with suppress(InputError):  # Whoever needs the calibration reports its faults.
            values = read_calibration(file)
            if any(kitti_rig.is_kittis(values[name]) for name in ("P2", "P_rect_02") if len(values.get(name, ()))):
                return (kitti_rig.CREDIT,)
    return ()


def _kitti_calibrations(path: Path) -> Iterator[Path]:
    """A calibration file of a sequence, of a raw drive, or of the object benchmark's first place."""
    if (path / "calib.txt").is_file():
        yield path / "calib.txt"
    if (path / kitti_raw.SCANS).is_dir() and (file := kitti_raw.find_calibration(path, "cam_to_cam")):
        yield file
    if folder := find_objects(path):
        yield from sorted((folder / "calib").glob("*.txt"))[:1]
