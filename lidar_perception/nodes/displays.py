"""Pictures of the results for RViz, as serialised messages."""

import struct

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.messages import cloud_message, header, message, serialise
from lidar_perception.result import Result
from lidar_perception.stages.realism import Regions
from lidar_perception.stages.stixels import Stixels

_COLOURED_POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "rgb")])
_HALF_BRIGHT_M = 15.0
_LEAST_LENGTH_M = 0.05
# The one point and the one colour of `stixel_markers`, as they are serialised.
_PLACEHOLDER = struct.pack("<I3dI4f", 1, 1.0, 2.0, 3.0, 1, 4.0, 5.0, 6.0, 7.0)


def class_cloud(result: Result) -> bytes:
    """A cloud of the returns, each in its class's colour."""
    valid = result.sweep.valid
    return _coloured_cloud(result.sweep, result.xyz[valid], result.classes.colours[result.label[valid]])


def realism_cloud(sweep: Sweep, returns: Floats, regions: Regions) -> bytes:
    """A cloud of the returns in their nearest region's colour: green for real, blue for synthetic, red for misc."""
    from scipy.spatial import KDTree  # Slow to import, and only RViz needs it.

    colours = np.rint(255 * regions.probabilities[:, [2, 0, 1]]).astype(np.uint8)
    if len(returns):
        _, nearest_region = KDTree(regions.centres).query(returns)
        colours = colours[nearest_region]
    return _coloured_cloud(sweep, returns, colours)


def range_image(result: Result) -> bytes:
    """An Image of the ranges in grey, near points bright, above one of the classes."""
    sweep = result.sweep
    point = result.image.point
    filled = point >= 0
    picture = np.zeros((2, *point.shape, 3), np.uint8)
    range_m = np.linalg.norm(sweep.xyz[point[filled]], axis=1, keepdims=True)
    picture[0][filled] = 255 * _HALF_BRIGHT_M / (_HALF_BRIGHT_M + range_m)
    picture[1][filled] = result.classes.colours[result.label[point[filled]]]
    rows, columns = point.shape
    stamped = header(sweep.stamp_ns, sweep.frame_id)
    image = message("sensor_msgs/Image", stamped, 2 * rows, columns, "rgb8", 0, 3 * columns, picture.ravel())
    return bytes(serialise(image))


def stixel_markers(result: Result) -> bytes:
    """A MarkerArray of one marker, which has two triangles for each Stixel.

    rclpy would want an object per vertex. So it serialises a marker with one point and one colour, whose bytes
    are then replaced by the arrays. Both arrays hold multiples of eight bytes, so what follows stays aligned.
    """
    stixels = result.stixels
    marker = Marker(ns="stixels", type=Marker.TRIANGLE_LIST, action=Marker.ADD if len(stixels) else Marker.DELETE)
    marker.header.stamp.sec, marker.header.stamp.nanosec = divmod(result.sweep.stamp_ns, 10**9)
    marker.header.frame_id = result.sweep.frame_id
    marker.pose.orientation.w = 1.0
    marker.scale = Vector3(x=1.0, y=1.0, z=1.0)
    marker.color.a = 1.0
    marker.points = [Point(x=1.0, y=2.0, z=3.0)]
    marker.colors = [ColorRGBA(r=4.0, g=5.0, b=6.0, a=7.0)]
    before, after = serialize_message(MarkerArray(markers=[marker])).split(_PLACEHOLDER)

    colours = np.ones((len(stixels), 2, 4), "<f4")  # RGBA for each triangle.
    colours[..., :3] = result.classes.colours[stixels.label][:, None] / 255
    return b"".join((before, *_sequence(_triangles(stixels)), *_sequence(colours), after))


def _triangles(stixels: Stixels) -> Doubles:
    """Six vertices for each Stixel: a rectangle from its foot to its head that faces the sensor."""
    foot = stixels.foot
    head = stixels.head.copy()
    too_short = np.linalg.norm(head - foot, axis=1) < _LEAST_LENGTH_M
    head[too_short, 2] += _LEAST_LENGTH_M
    azimuth = np.arctan2(foot[:, 1], foot[:, 0])
    leftward = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)], 1)
    side = leftward * stixels.width_m[:, None] / 2
    corners = [foot - side, foot + side, head + side, foot - side, head + side, head - side]
    return np.stack(corners, axis=1).astype("<f8")


def _sequence(array: Array) -> tuple[bytes, bytes]:
    """The count and the data of a serialised sequence, whose elements lie along the array's first two axes."""
    return struct.pack("<I", array.shape[0] * array.shape[1]), array.tobytes()


def _coloured_cloud(sweep: Sweep, xyz: Floats, rgb: Bytes) -> bytes:
    rows = np.zeros((len(xyz), 4), "<f4")
    rows[:, :3] = xyz
    rows.view(np.uint8)[:, 12:15] = rgb[:, ::-1]  # PCL's packing: blue in the lowest byte.
    return bytes(serialise(cloud_message(rows.view(_COLOURED_POINT).ravel(), sweep.stamp_ns, sweep.frame_id)))
