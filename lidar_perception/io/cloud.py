"""PointCloud2, decoded by its own field table. Messages of rclpy and of rosbags look alike here."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Ints
from lidar_perception.core.errors import InputError
from lidar_perception.core.memory import check_points
from lidar_perception.core.sweep import MAX_BEAMS, MAX_POINTS, Sweep, find_returns
from lidar_perception.io.point_times import seconds_from_stamp

DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}
_ROLES = {
    "intensity": ("intensity", "i", "reflectivity", "reflectance", "remission"),
    "ring": ("ring", "channel", "laser_id", "laser_number"),
    "time": ("time", "t", "time_stamp", "timestamp", "timestamps", "offset_time", "time_offset", "stamp"),
}

_Columns = dict[str, Array]


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def cloud_columns(message: Any) -> dict[str, Array]:
    """Each numeric field as a (height, width) view of the message's bytes."""
    height = message.height
    width = message.width
    point_step = message.point_step
    if height * width > MAX_POINTS:
        raise InputError(f"A cloud claims {height * width:,} points, over the limit of {MAX_POINTS:,}. Send fewer.")
    data = np.frombuffer(message.data, np.uint8)
    row_step = max(message.row_step, width * point_step)
    if height * width and len(data) < (height - 1) * row_step + width * point_step:
        if len(data) != height * width * point_step:
            raise InputError(
                f"A cloud claims {height} x {width} points of {point_step} bytes but holds {len(data):,} bytes. "
                "Check the driver that wrote it."
            )
        row_step = width * point_step  # Filters that drop points often leave the old row_step.
    check_points(height * width, "A cloud")
    byte_order = ">" if message.is_bigendian else "<"
    columns: dict[str, Array] = {}
    for field in message.fields:
        if field.datatype not in DATATYPES:
            continue
        kind = np.dtype(byte_order + DATATYPES[field.datatype])
        if height * width == 0:
            column = np.empty(0, kind)
        elif field.offset + kind.itemsize > point_step:
            raise InputError(
                f"The field '{field.name}' ends outside the cloud's {point_step}-byte points. "
                "Check the driver that wrote it."
            )
        else:
            column = np.ndarray((height, width), kind, data, field.offset, (row_step, point_step))
        columns.setdefault(field.name, column)
    return columns


def decode_cloud(message: Any, received_ns: int | None = None, convert: Callable[[_Columns], _Columns] = dict) -> Sweep:
    """A PointCloud2 as a sweep. `convert` may change its columns first.

    `received_ns` helps to place points whose times are on another clock than the stamp.
    """
    columns = convert(cloud_columns(message))
    if not columns and message.height * message.width == 0:
        columns = {axis: np.empty(0) for axis in "xyz"}
    shape = (int(message.height), int(message.width))
    return sweep_from_columns(columns, stamp_of(message), message.header.frame_id, shape, received_ns=received_ns)


def sweep_from_columns(
    columns: Mapping[str, Array],
    stamp_ns: int,
    frame_id: str,
    shape: tuple[int, int] | None = None,
    *,
    received_ns: int | None = None,
) -> Sweep:
    """A sweep of fields whose meanings are found from their names. A constant ring or time counts as absent."""
    named = {name.lower(): column for name, column in columns.items()}
    if not all(axis in named for axis in "xyz"):
        raise InputError(
            f"The cloud needs the fields x, y and z, but has {', '.join(columns) or 'none'}. "
            "Choose another topic, or set the driver to publish Cartesian points."
        )
    found = {role: _first_present(named, names) for role, names in _ROLES.items()}
    xyz = np.empty((*named["x"].shape, 3), np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for index, axis in enumerate("xyz"):
            xyz[..., index] = named[axis]
        points = xyz.reshape(-1, 3)
        valid = find_returns(points)
        time_s = None
        warning = ""
        if found["time"] is not None:
            time_s, warning = seconds_from_stamp(found["time"], valid, stamp_ns, received_ns)
        return Sweep(
            points,
            None if found["intensity"] is None else found["intensity"].astype(np.float32).ravel(),
            ring=None if found["ring"] is None else _rings(found["ring"], valid),
            time_s=time_s,
            label=_labels(named["label"]) if "label" in named else None,
            stamp_ns=stamp_ns,
            frame_id=frame_id,
            shape=shape,
            fields=columns,
            warnings=(warning,) if warning else (),
        )


def _first_present(columns: Mapping[str, Array], names: tuple[str, ...]) -> Array | None:
    return next((columns[name] for name in names if name in columns), None)


def _labels(column: Array) -> Bytes:
    """A field as class ids. A value that no byte holds becomes unlabeled."""
    values = column.ravel()
    return np.where((values >= 0) & (values <= 255), values, 0).astype(np.uint8)


def _rings(column: Array, valid: Bools) -> Ints | None:
    """A field as laser numbers, or None if those of the returns are constant or out of range."""
    ring = column.astype(np.int32).ravel()
    seen = ring if valid.all() else ring[valid]
    return ring if len(seen) and 0 <= seen.min() < seen.max() < MAX_BEAMS else None
