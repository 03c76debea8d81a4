"""Standard messages in rosbags' types, ready to be serialised."""

import struct
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from lidar_perception.core.arrays import Doubles, Records
from lidar_perception.core.poses import quaternion_of
from lidar_perception.io.cloud import DATATYPES

CLOUD = "sensor_msgs/msg/PointCloud2"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
_DATATYPE_IDS = {kind: number for number, kind in DATATYPES.items()}
_EMPTY_CLOUD_END_BYTES = 5  # The length of the data, and is_dense.


@cache
def typestore() -> Typestore:
    """The definitions of ROS 2's standard messages."""
    return get_typestore(Stores.ROS2_JAZZY)


def message(kind: str, /, *fields: Any, **named_fields: Any) -> Any:
    """Build a message such as `std_msgs/Float32` from all its fields, in order or by name."""
    return typestore().types[kind.replace("/", "/msg/")](*fields, **named_fields)


def serialise(content: Any) -> memoryview:
    """A message as the CDR bytes that ROS 2 sends and stores."""
    return typestore().serialize_cdr(content, content.__msgtype__)


def header(stamp_ns: int, frame_id: str) -> Any:
    """A std_msgs/Header with this stamp and frame."""
    return message("std_msgs/Header", message("builtin_interfaces/Time", *divmod(int(stamp_ns), 10**9)), frame_id)


def info_message(stamp_ns: int, frame: str, size: tuple[int, int], projection: Doubles) -> Any:
    """A CameraInfo without distortion, for images of (width, height) and a 3 x 4 projection."""
    width, height = size
    d = np.zeros(5)
    k = projection[:, :3].ravel()
    r = np.eye(3).ravel()
    p = projection.ravel()
    no_binning = (0, 0)
    whole = message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return message(
        "sensor_msgs/CameraInfo", header(stamp_ns, frame), height, width, "plumb_bob", d, k, r, p, *no_binning, whole
    )


def cloud_message(records: Records, stamp_ns: int, frame_id: str) -> Any:
    """A PointCloud2 of a little-endian structured array, flat or (height, width)."""
    grid = np.ascontiguousarray(np.atleast_2d(records))
    fields = [
        message("sensor_msgs/PointField", name, offset, _DATATYPE_IDS[kind.str[1:]], 1)
        for name, (kind, offset, *_) in (grid.dtype.fields or {}).items()
    ]
    height, width = grid.shape
    return message(
        "sensor_msgs/PointCloud2",
        header=header(stamp_ns, frame_id),
        height=height,
        width=width,
        fields=fields,
        is_bigendian=False,
        point_step=grid.itemsize,
        row_step=grid.itemsize * width,
        data=grid.reshape(-1).view(np.uint8),
        is_dense=bool(np.isfinite(grid["x"]).all()),
    )


def serialised_cloud(records: Records, stamp_ns: int, frame_id: str) -> bytes:
    """`cloud_message` as the bytes that rclpy takes, with one copy of the points instead of two."""
    cloud = cloud_message(records, stamp_ns, frame_id)
    data = cloud.data
    cloud.data = data[:0]
    start = serialise(cloud)[:-_EMPTY_CLOUD_END_BYTES]
    return b"".join((start, struct.pack("<I", len(data)), data, struct.pack("?", cloud.is_dense)))


def transforms_message(stamp_ns: int, links: Iterable[tuple[str, str, Doubles]]) -> Any:
    """A TFMessage of (parent, child, the child's 4 x 4 pose in the parent)."""
    stamped = [
        message(
            "geometry_msgs/TransformStamped",
            header(stamp_ns, parent),
            child,
            message("geometry_msgs/Transform", _vector(pose[:3, 3]), _quaternion(pose)),
        )
        for parent, child, pose in links
    ]
    return message("tf2_msgs/TFMessage", stamped)


def odometry_message(stamp_ns: int, parent: str, child: str, pose: Doubles, twist: Doubles) -> Any:
    """An Odometry with the child's 4 x 4 pose in the parent, and no covariances.

    `twist` is the linear and then the angular velocity, in the child's frame.
    """
    place = message("geometry_msgs/Pose", message("geometry_msgs/Point", *pose[:3, 3]), _quaternion(pose))
    velocity = message("geometry_msgs/Twist", _vector(twist[:3]), _vector(twist[3:]))
    return message(
        "nav_msgs/Odometry",
        header(stamp_ns, parent),
        child,
        message("geometry_msgs/PoseWithCovariance", place, np.zeros(36)),
        message("geometry_msgs/TwistWithCovariance", velocity, np.zeros(36)),
    )


def _vector(values: Doubles) -> Any:
    return message("geometry_msgs/Vector3", *values)


def _quaternion(pose: Doubles) -> Any:
    return message("geometry_msgs/Quaternion", *quaternion_of(pose))
