"""Labelled sweeps as files for other programs: viewers, and SemanticKITTI's tools."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Records
from lidar_perception.core.classes import COLOURS, Label
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.io.extras import library
from lidar_perception.io.kitti import SEMANTIC_KITTI_IDS
from lidar_perception.io.ply import PLY_TYPES
from lidar_perception.io.topic_names import relative_topic

_FIELDS = ("x", "y", "z", "intensity", "label", "confidence")
_CHANNELS = ("red", "green", "blue")
KITTI_IDS = np.zeros(256, "<u4")  # SemanticKITTI's id for each of ours, or 0.
KITTI_IDS[list(SEMANTIC_KITTI_IDS)] = [ids[0] for ids in SEMANTIC_KITTI_IDS.values()]
# The classes of the LAS standard, in which 1 is "unclassified".
_ASPRS = {Label.ROAD: 11, Label.SIDEWALK: 2, Label.TERRAIN: 2, Label.CONSTRUCTION: 6, Label.VEGETATION: 5}
_ASPRS_IDS = np.ones(256, np.uint8)
_ASPRS_IDS[list(_ASPRS)] = list(_ASPRS.values())
_LAS_RESOLUTION_M = 0.001
_LAS_FULL_SCALE = 65535  # Of intensities and colours.


class Exporter:
    """Writes each sweep into `folder`. A wrong format or a missing library is refused at once.

    Every format holds the sweep's `returns`. A PCD also keeps the places of the no-returns, and so do labels that are
    named after a .bin file, which they must fit.
    """

    def __init__(self, folder: Path, file_format: str) -> None:
        self._folder = folder
        self._format = file_format.lower().lstrip(".")
        if self._format not in _WRITERS:
            raise InputError(f"--export is '{file_format}'. {suggestion(self._format, _WRITERS)}")
        if self._format == "las":
            library("laspy", "Writing LAS files")
        self._counts = Counter[str]()

    def write(self, points: Records, source: Path | None = None, *, lidar: str = "") -> None:
        """Write one sweep's records of the points topic, in a file that is named after `source` or else numbered.

        A further LiDAR gets a subfolder, named after its topic.
        """
        folder = self._folder / re.sub(r"\W", "_", relative_topic(lidar))
        number = f"{self._counts[lidar]:06}"
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / f"{source.stem if source else number}.{self._format}"
        if file.exists():
            file = file.with_stem(f"{file.stem}_{number}")
        fits_a_scan = self._format == "label" and source is not None and source.suffix.lower() == ".bin"
        keeps_places = self._format == "pcd" or fits_a_scan
        _WRITERS[self._format](file, points if keeps_places else returns(points))
        self._counts[lidar] += 1


def returns(points: Records) -> Records:
    """The records of the topic `points` that are returns, in their order. These are the points of every export."""
    return np.asarray(points[np.isfinite(points["x"])])


def write_scan(path: Path, points: Records) -> None:
    """Write records as a KITTI scan. A no-return is written as zeros."""
    columns = [points[name].ravel() for name in ("x", "y", "z", "intensity")]
    np.nan_to_num(np.stack(columns, axis=1)).astype("<f4").tofile(path)


def _write_pcd(path: Path, points: Records) -> None:
    """Write every point, in its place. PCL wants a label of four bytes, and a colour packed into a float."""
    red, green, blue = np.moveaxis(COLOURS[points["label"]].astype("<u4"), -1, 0)
    rgb = np.asarray(red << 16 | green << 8 | blue, "<u4").view("<f4")
    columns = {name: points[name] for name in _FIELDS} | {"label": points["label"].astype("<u4"), "rgb": rgb}
    height, width = np.atleast_2d(points).shape
    lines = [
        "VERSION 0.7",
        "FIELDS " + " ".join(columns),
        "SIZE" + " 4" * len(columns),
        "TYPE " + " ".join(column.dtype.kind.upper() for column in columns.values()),
        "COUNT" + " 1" * len(columns),
        f"WIDTH {width}\nHEIGHT {height}\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {points.size}\nDATA binary",
    ]
    _write(path, lines, columns)


def _write_ply(path: Path, points: Records) -> None:
    """Write the points with their classes' colours."""
    columns = {name: points[name] for name in _FIELDS} | dict(zip(_CHANNELS, COLOURS[points["label"]].T, strict=True))
    properties = [f"property {PLY_TYPES[column.dtype.str[1:]]} {name}" for name, column in columns.items()]
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}", *properties, "end_header"]
    _write(path, lines, columns)


def _write_las(path: Path, points: Records) -> None:
    las_cloud(points, np.zeros(3)).write(path)


def las_cloud(points: Records, origin: Array) -> Any:
    """The points for laspy. Our class is the field `label`, and `classification` is the nearest of the standard's."""
    laspy = library("laspy", "Writing LAS files")
    header = laspy.LasHeader(version="1.4", point_format=7)
    header.scales = np.full(3, _LAS_RESOLUTION_M)
    header.offsets = origin
    header.add_extra_dims([laspy.ExtraBytesParams("label", "u1"), laspy.ExtraBytesParams("confidence", "f4")])
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(points), header=header))
    cloud.x, cloud.y, cloud.z = (points[axis].astype(np.float64) for axis in "xyz")
    intensity = np.nan_to_num(points["intensity"]).clip(0, _LAS_FULL_SCALE)
    if intensity.max(initial=0) <= 1:
        intensity = intensity * _LAS_FULL_SCALE
    cloud.intensity = np.rint(intensity).astype(np.uint16)
    cloud.label = points["label"]
    cloud.confidence = points["confidence"]
    cloud.classification = _ASPRS_IDS[points["label"]]
    cloud.red, cloud.green, cloud.blue = COLOURS[points["label"]].T.astype(np.uint16) * (_LAS_FULL_SCALE // 255)
    cloud.return_number[:] = cloud.number_of_returns[:] = np.ones(len(points), np.uint8)
    return cloud


def _write_label(path: Path, points: Records) -> None:
    """Write SemanticKITTI's id for every point, and beside it the scan that these belong to."""
    KITTI_IDS[points["label"]].tofile(path)
    write_scan(path.with_suffix(".bin"), points)


def _write(path: Path, header: list[str], columns: dict[str, Array]) -> None:
    """Write the lines of a text header, and then the columns as packed records."""
    records = np.rec.fromarrays(list(columns.values()), [(name, each.dtype) for name, each in columns.items()])
    path.write_bytes("\n".join([*header, ""]).encode() + records.tobytes())


_WRITERS = {"pcd": _write_pcd, "ply": _write_ply, "las": _write_las, "label": _write_label}
