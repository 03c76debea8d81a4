"""Mirror images below the ground, from beams that glance off a puddle or a car's paint and come back from further on.

Such a return lies where no straight beam could go: under ground that higher beams have met. The bottom of a real ditch
or drop never does, since there the higher beams land further out. Once many such returns have shown that the road is
wet, a return also counts if the thing that it mirrors stands right above it. That thing stays.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.core.poses import transformed
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.range_image import Mounting, RangeImage

_F = np.float32
_WET_SHARE = 0.004  # Of a sweep's points.
_BELOW_M = _F(0.12)  # How far below the ground before it a mirror image lies at least.
_UNDER_M = _F(0.06)  # By which its beam must pass under the ground that higher beams meet.
_BEHIND_M = _F(0.2)  # How much further out than that ground it lies.
_AT_GROUND_M = _F(0.35)  # A return this low may be the foot of something, which closes off the ground too.
_FLAT_M = _F(0.05)  # Until the road is known to be wet, only returns on flat ground count.
_SLOPE = _F(0.03)  # By which the ground may rise or fall across a puddle.
_FALL = _F(0.015)  # By which it may fall unseen, so that what stands further down a street is no mirror image.
_STEEPEST = _F(0.3)
_LONGEST_PUDDLE_M = _F(10)
_SAME_PLACE_M = _F(0.4)  # With a share of the distance, how far a thing may stand from above its mirror image.
_SAME_PLACE_SHARE = _F(0.04)
_GLANCE_M = _F(0.25)  # What is wider than this is no beam that glanced off the vehicle.
_GLANCE_COLUMNS = 64
_MOST_TILT_DEG = 30.0  # Beyond this, an image's columns are no longer upright.

# The evidence that is asked for: two returns at the ground's height over the beam; two that lie on one flat surface;
# or, on a road that is known to be wet, one such return or the original.
_STRAY, _CERTAIN, _WET = range(3)


class Reflections(NamedTuple):
    """The numbers of a sweep's mirror images, and whether they are so many that the road must be wet."""

    points: Array
    wet: bool


class _Beam(NamedTuple):
    """A return that sinks below the last ground of its column. All heights count from the ground plane."""

    distance_m: np.float32
    z: np.float32
    ground_m: np.float32
    ground_z: np.float32
    sensor_z: np.float32


def find_reflections(xyz: Floats, image: RangeImage, mounting: Mounting) -> Reflections:
    """The mirror images among the points, for every LiDAR of the cloud."""
    many = _WET_SHARE * len(xyz)
    points = _search(xyz, image, mounting, _STRAY)
    if len(points) > many:  # A view through a window or a hedge onto lower ground can give as many.
        points = _search(xyz, image, mounting, _CERTAIN)
    if len(points) > many:
        return Reflections(_search(xyz, image, mounting, _WET), wet=True)
    return Reflections(points, wet=False)


def _search(xyz: Floats, image: RangeImage, mounting: Mounting, evidence: int) -> Array:
    mirrored = np.zeros(len(xyz), np.bool_)
    for view, its_mounting in ((image, mounting), *image.others):
        sensor_to_level = its_mounting.sensor_to_level
        if its_mounting.source == "assumed" or abs(sensor_to_level[2, 2]) < np.cos(np.radians(_MOST_TILT_DEG)):
            continue
        cloud_to_level = its_mounting.cloud_to_level.astype(np.float32)
        cloud_to_level[:2, 3] -= sensor_to_level[:2, 3]
        level = transformed(xyz, cloud_to_level)
        _mark(mirrored, level, np.ascontiguousarray(view.point), view.pixel, _F(sensor_to_level[2, 3]), evidence)
    return np.flatnonzero(mirrored)


@finite_kernel
def _mark(mirrored: Bools, level: Floats, point: Ints, pixel: Ints, sensor_z: np.float32, evidence: int) -> None:
    """Walk up each column. Only for a return that sinks below the ground so far are the higher beams searched."""
    rows, columns = point.shape
    ground_m = np.zeros(columns, _F)
    ground_z = np.zeros(columns, _F)
    found = 0
    for row in range(rows - 1, -1, -1):
        for column in range(columns):
            i = point[row, column]
            if i < 0:
                continue
            beam = _Beam(_distance_m(level, i), level[i, 2], ground_m[column], ground_z[column], sensor_z)
            lowest_ground_z = beam.ground_z - _FALL * max(beam.distance_m - beam.ground_m, _F(0))
            sinks = beam.z < min(lowest_ground_z, _SLOPE * beam.distance_m) - _BELOW_M
            is_glance = sinks and _is_glance(beam, level, point, row, column)
            if is_glance or (sinks and _is_mirror_image(beam, level, point[:row, column], evidence)):
                mirrored[i] = True
                found += 1
            elif beam.z - beam.ground_z < min(_STEEPEST * (beam.distance_m - beam.ground_m), _AT_GROUND_M):
                ground_m[column] = beam.distance_m
                ground_z[column] = beam.z
    holder = point.ravel()
    for i in range(len(pixel) if found else 0):  # A hidden point follows a mirror image that is as deep.
        if pixel[i] >= 0 and mirrored[holder[pixel[i]]]:
            mirrored[i] = level[i, 2] < level[holder[pixel[i]], 2] + _BELOW_M / 2


@inlined_kernel
def _is_mirror_image(beam: _Beam, level: Floats, higher: Ints, evidence: int) -> bool:
    """Whether the `higher` points of a column show that, with the kind of evidence that is asked for."""
    wet = evidence == _WET
    witness_m = _F(-1)
    witness_z = _F(0)
    for row in range(len(higher) - 1, -1, -1):
        j = higher[row]
        if j < 0:
            continue
        other_m = _distance_m(level, j)
        other_z = level[j, 2]
        span_m = other_m - beam.ground_m
        is_at_ground = abs(other_z - beam.ground_z) < (_AT_GROUND_M if wet else _FLAT_M) + _SLOPE * span_m
        is_soon = -_BEHIND_M < span_m < _LONGEST_PUDDLE_M or wet
        passing_z = beam.sensor_z + (beam.z - beam.sensor_z) * other_m / beam.distance_m
        passes_under = other_m < beam.distance_m - _BEHIND_M and passing_z < min(beam.ground_z, other_z) - _UNDER_M
        if is_soon and is_at_ground and passes_under:
            is_flat = other_m - witness_m > max(abs(other_z - witness_z) / _STEEPEST, _FLAT_M)
            is_certain = is_flat and beam.ground_m > 0
            if wet or (witness_m > 0 and (is_certain or evidence == _STRAY)):
                return True
            witness_m = other_m
            witness_z = other_z
        is_above = abs(other_m - beam.distance_m) < _SAME_PLACE_M + _SAME_PLACE_SHARE * beam.distance_m
        is_original = is_above and other_z - beam.ground_z > (beam.ground_z - beam.z) / 2
        if wet and is_original:
            return True
    return False


@inlined_kernel
def _is_glance(beam: _Beam, level: Floats, point: Ints, row: int, column: int) -> bool:
    """Whether a column's first return is a speck right under its next one, as when a beam glances off the bonnet.

    The far wall of a ditch lies there too, but is wider.
    """
    above = row - 1
    while above >= 0 and point[above, column] < 0:
        above -= 1
    if beam.ground_m > 0 or above < 0:
        return False
    j = point[above, column]
    if abs(level[j, 2]) > _BELOW_M + _SLOPE * beam.distance_m or _distance_m(level, j) > beam.distance_m + _BEHIND_M:
        return False
    i = point[row, column]
    for beside in range(column - _GLANCE_COLUMNS, column + _GLANCE_COLUMNS + 1):
        j = point[row, beside % point.shape[1]]
        is_as_deep = j >= 0 and abs(level[j, 2] - beam.z) < _FLAT_M
        if is_as_deep and np.hypot(level[j, 0] - level[i, 0], level[j, 1] - level[i, 1]) > _GLANCE_M:
            return False
    return True


@inlined_kernel
def _distance_m(level: Floats, i: int) -> np.float32:
    return _F(np.sqrt(level[i, 0] * level[i, 0] + level[i, 1] * level[i, 1]))
