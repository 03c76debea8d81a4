"""Where a sweep's points lie in a level frame about the LiDAR."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.core.poses import inverse, transformed_vectors
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, sqrt
from lidar_perception.kernels.simd_memory import load_points, store_within
from lidar_perception.stages.range_image import Mounting

_F = np.float32
_NEARLY_UPRIGHT = 0.95  # The cosine of an axis that points up or down.
_FARTHEST_M = _F(1e5)


class Places(NamedTuple):
    """By point. `z` counts from the ground plane, and `turn` is the bearing as a share of the circle from behind.

    A point that does not count, such as a no-return, has a `distance_m` of -1.
    """

    x: Floats
    y: Floats
    z: Floats
    distance_m: Floats
    turn: Floats


def level_pose(mounting: Mounting) -> tuple[Doubles, float]:
    """The pose of the level frame about the LiDAR in the cloud's frame, and the LiDAR's height.

    The frame's x axis is the cloud's as seen from above, or the cloud's z axis if x points up or down.
    """
    up = mounting.cloud_to_level[2, :3]
    up_offset_m = mounting.cloud_to_level[2, 3]
    axis = 0 if abs(up[0]) < _NEARLY_UPRIGHT else 2
    forward = np.eye(3)[axis] - up[axis] * up
    forward /= np.linalg.norm(forward)
    left = up[[1, 2, 0]] * forward[[2, 0, 1]] - up[[2, 0, 1]] * forward[[1, 2, 0]]  # np.cross is slow.
    level_in_cloud = np.eye(4)
    level_in_cloud[:3] = np.transpose([forward, left, up, mounting.sensor_in_cloud[:3, 3]])
    return level_in_cloud, float(up @ level_in_cloud[:3, 3] + up_offset_m)


def places_of(xyz: Floats, pixel: Ints, level_in_cloud: Doubles, height_m: float) -> Places:
    """The places of the points that have a `pixel`."""
    cloud_to_level = inverse(level_in_cloud)[:3].astype(_F)
    cloud_to_level[2, 3] += height_m
    return Places(*_as_rows(xyz, pixel, cloud_to_level))


@kernel
def _as_rows(xyz: Floats, pixel: Ints, cloud_to_level: Floats) -> Floats:
    rows = np.empty((5, len(xyz)), _F)
    for i in range(0, len(xyz), SIMD_WIDTH):
        x, y, z = transformed_vectors(cloud_to_level, *load_points(xyz, i))
        for row, values in enumerate((x, y, z, sqrt(x * x + y * y), arctan2_deg(y, x) * _F(1 / 360) + _F(0.5))):
            store_within(rows, (row, i), values)
    distance_m = rows[3]
    turn = rows[4]
    for i in range(len(xyz)):
        counts = (pixel[i] >= 0) & (distance_m[i] < _FARTHEST_M)
        distance_m[i] = distance_m[i] if counts else _F(-1)
        turn[i] = turn[i] if counts else _F(0)
    return rows
