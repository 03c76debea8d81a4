"""LAS and LAZ files."""

from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError, is_lack_of_memory
from lidar_perception.core.memory import check_points
from lidar_perception.core.sweep import MAX_POINTS
from lidar_perception.io.extras import library

_RECORD_COUNT_BYTES = slice(100, 104)  # Where the header counts its variable-length records.
_SHORTEST_RECORD_BYTES = 54


def read_las(path: Path) -> dict[str, Array]:
    """A file's position, intensity, time and extra fields. Its classification has other ids than ours, and is left."""
    laspy = library("laspy", "Reading LAS and LAZ files")
    try:
        _check_record_count(path)
        with laspy.open(path, read_evlrs=False) as reader:
            _check_point_count(path, reader.header)
            points = reader.read_points(reader.header.point_count)
        return _columns(points)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Damaged files fail in many ways.
        if is_lack_of_memory(error):
            raise
        raise InputError(f"{path} is not a whole LAS file: {str(error).rstrip('.')}. Export it again.") from error


def _check_record_count(path: Path) -> None:
    """Refuse a header that claims more records than fit, since laspy would go on reading them for hours."""
    with path.open("rb") as stream:
        start = stream.read(_RECORD_COUNT_BYTES.stop)
    records = int.from_bytes(start[_RECORD_COUNT_BYTES], "little")
    if records * _SHORTEST_RECORD_BYTES > path.stat().st_size:
        raise ValueError("its header claims more than it holds")


def _check_point_count(path: Path, header: Any) -> None:
    """Refuse a file with too many points, or whose points cannot all be read."""
    count = header.point_count
    if count > MAX_POINTS:
        raise InputError(
            f"{path} holds {count:,} points, over the limit of {MAX_POINTS:,}: it is a map and not a sweep. "
            "Pass single sweeps."
        )
    if header.are_points_compressed:
        library("lazrs", "Reading LAZ files")
    elif count * header.point_format.size > path.stat().st_size - header.offset_to_point_data:
        raise ValueError(f"it is too short for its {count:,} points")
    check_points(count, path)


def _columns(points: Any) -> dict[str, Array]:
    with np.errstate(all="ignore"):
        columns = {name: np.asarray(points[name]) for name in (*"xyz", *points.point_format.extra_dimension_names)}
    columns = {name: column for name, column in columns.items() if column.ndim == 1}
    if np.any(points["intensity"]):  # Every file has the field, filled or not.
        columns["intensity"] = np.asarray(points["intensity"])
    if "gps_time" in points.point_format.dimension_names:
        columns.setdefault("stamp", np.asarray(points["gps_time"]))
    return columns
