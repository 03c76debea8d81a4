"""Mirror images below the ground, from beams that glance off a puddle or a car's paint and come back from further on.

Such a return lies where no straight beam could go: under ground that a higher beam has met. The bottom of a real
ditch or drop never does, since there the higher beams land further out.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.core.poses import transformed
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.range_image import Mounting, RangeImage

_F = np.float32
_BELOW_M = _F(0.12)  # How far under the ground, both before it and above it, a mirror image lies at least.
_BEHIND_M = _F(0.2)  # How much further out than the ground above it.
_AT_GROUND_M = _F(0.35)  # A return this low may be the foot of something, which closes off the ground too.
_SLOPE = _F(0.03)  # By which the ground may rise or fall between the two.
_STEEPEST = _F(0.3)
_WITNESSES = 2  # A single return above may be a flake or a blade of grass.
_MOST_TILT_DEG = 30.0  # Beyond this, an image's columns are no longer upright.


def reflections(xyz: Floats, image: RangeImage, mounting: Mounting) -> Array:
    """The numbers of the mirror images among the points, for every LiDAR of the cloud."""
    mirrored = np.zeros(len(xyz), np.bool_)
    for view, its_mounting in ((image, mounting), *image.others):
        is_upright = abs(its_mounting.sensor_to_level[2, 2]) > np.cos(np.radians(_MOST_TILT_DEG))
        if its_mounting.source == "assumed" or not is_upright:
            continue
        cloud_to_level = its_mounting.cloud_to_level.astype(np.float32)
        cloud_to_level[:2, 3] -= its_mounting.sensor_to_level[:2, 3]
        _mark(mirrored, transformed(xyz, cloud_to_level), np.ascontiguousarray(view.point), view.pixel)
    return np.flatnonzero(mirrored)


@kernel
def _mark(mirrored: Bools, level: Floats, point: Ints, pixel: Ints) -> None:
    """Walk up each column. Only a return that sinks below the one before is searched for ground above it."""
    rows, columns = point.shape
    before_m = np.zeros(columns, _F)
    before_z = np.zeros(columns, _F)
    found = 0
    for row in range(rows - 1, -1, -1):
        for column in range(columns):
            i = point[row, column]
            if i < 0:
                continue
            distance_m = np.hypot(level[i, 0], level[i, 1])
            z = level[i, 2]
            sinks = z < min(before_z[column], _SLOPE * distance_m) - _BELOW_M
            if sinks and _lies_under_ground(level, point, row, column, before_m[column], before_z[column]):
                mirrored[i] = True
                found += 1
            elif z - before_z[column] < min(_STEEPEST * (distance_m - before_m[column]), _AT_GROUND_M):
                before_m[column] = distance_m
                before_z[column] = z
    holder = point.ravel()
    for i in range(len(pixel) if found else 0):  # A hidden point follows a mirror image that is as deep.
        if pixel[i] >= 0 and mirrored[holder[pixel[i]]]:
            mirrored[i] = level[i, 2] < level[holder[pixel[i]], 2] + _BELOW_M / 2


@kernel
def _lies_under_ground(level: Floats, point: Ints, row: int, column: int, before_m: float, before_z: float) -> bool:
    """Whether neighbouring higher beams of the column end nearer, the first about as high as the ground before."""
    own = point[row, column]
    distance_m = np.hypot(level[own, 0], level[own, 1])
    witnesses = 0
    for higher in range(row - 1, -1, -1):
        j = point[higher, column]
        if j < 0:
            continue
        other_m = np.hypot(level[j, 0], level[j, 1])
        other_z = level[j, 2]
        highest_z = before_z + _AT_GROUND_M + _SLOPE * abs(other_m - before_m)
        is_over = before_m - _BEHIND_M < other_m < distance_m - _BEHIND_M and other_z > level[own, 2] + _BELOW_M
        witnesses = witnesses + 1 if is_over and (witnesses or other_z < highest_z) else 0
        if witnesses == _WITNESSES:
            return True
    return False
