"""Livox's CustomMsg."""

from typing import Any

import numpy as np

from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.messages import cloud_message

# A line is one of a few lasers that wander over the whole view, so it is no ring.
_POINT = np.dtype(
    [
        ("offset_time", "<u4"),
        *((axis, "<f4") for axis in "xyz"),
        *((name, "u1") for name in ("intensity", "tag", "line")),
    ]
)


def is_livox(kind: str) -> bool:
    """Whether a message type is the CustomMsg of any of Livox's drivers."""
    return kind.startswith("livox") and kind.endswith("/CustomMsg")


def livox_cloud(entry: Entry) -> Any:
    """A CustomMsg as a PointCloud2."""
    wire = Wire(entry)
    stamp_ns, frame = wire.header()
    wire.number("Q")  # The time base, which is the stamp on the sensor's clock.
    wire.take(8)  # The number of points, the sensor's id and three spare bytes.
    return cloud_message(wire.records(_POINT).astype(_POINT), stamp_ns, frame)
