"""How far one sweep's beams went in each direction, which tells what space they crossed.

Looking a place up here costs the same at any range, where casting each beam through the cells would not. Directions
are in the map's axes. Only a return counts as evidence, since a dark surface also gives none.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats, Ints
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.points import Points

_F = np.float32
NO_RETURN = 2**16 - 1
UNITS_PER_M = _F(50)
_LEVEL_ROW = _F(200)  # That of the horizon, where a row is 0.29 degrees high.
_SAME_PLACE_M = 0.03
_WIDEST_GAP_ROWS = 24  # Beams that lie further apart say nothing of the space between them.


class View(NamedTuple):
    """Level distances by row, from below, and by bearing, in units of which UNITS_PER_M make a metre."""

    reach: Array  # That of the nearest return, or NO_RETURN.
    clear: Array  # How far both the beam above and the one below went, or 0.
    first_row: int
    x: np.float32  # The LiDAR's place.
    y: np.float32
    z: np.float32


def view_of(points: Points, pixel: Ints, distance_m: Floats, origin: Array, bearings: int) -> View:
    """The view from `origin`, made of the points that have a pixel and a distance."""
    x, y, z = origin.astype(_F)
    row, bearing, units = _directions(points, x, y, z, bearings)
    reach, first_row = _nearest_returns(row, bearing, units, pixel, distance_m, bearings)
    return View(reach, _clear_between(reach), first_row, x, y, z)


def has_same_origin(one: View, other: View) -> bool:
    """Whether two views were taken from one place, so that their beams went the same ways."""
    return bool(max(abs(one.x - other.x), abs(one.y - other.y), abs(one.z - other.z)) < _SAME_PLACE_M)


@inlined_kernel
def row_of(rise_m: np.float32, distance_m: np.float32) -> np.float32:
    """The row of a direction, with its fraction. This ratio grows with the elevation, and needs no arc tangent."""
    return _F(_LEVEL_ROW + _LEVEL_ROW * rise_m / (distance_m + abs(rise_m) + _F(1e-6)))


@inlined_kernel
def slope_of(row: np.float32) -> np.float32:
    """The rise per metre of a direction in that row."""
    ratio = (row - _LEVEL_ROW) / _LEVEL_ROW
    return _F(ratio / max(_F(1) - abs(ratio), _F(1e-3)))


@inlined_kernel
def bearing_of(x: np.float32, y: np.float32, bearings: int) -> np.int32:
    """The column of a direction."""
    turn = arctan2_deg(y, x) * _F(1 / 360) + _F(0.5)
    return np.int32(min(max(turn * _F(bearings), _F(0)), _F(bearings - 1)))


@inlined_kernel
def bearings_across(width_m: np.float32, distance_m: np.float32, bearings: int) -> int:
    """How many columns a width takes up at a distance: at least one, and at most an eighth of the circle."""
    columns = width_m * _F(bearings / (2 * np.pi)) / max(distance_m, _F(0.1))
    return min(int(columns) + 1, bearings // 8)


@inlined_kernel
def wrapped(bearing: int, bearings: int) -> int:
    """A column that may have gone once round."""
    return bearing + bearings if bearing < 0 else bearing - bearings if bearing >= bearings else bearing


@finite_kernel
def _directions(points: Points, x: np.float32, y: np.float32, z: np.float32, bearings: int) -> tuple[Ints, Ints, Ints]:
    point_x, point_y, point_z, _ = points
    count = len(point_x)
    row = np.empty(count, np.int32)
    bearing = np.empty(count, np.int32)
    units = np.empty(count, np.int32)
    for i in range(count):
        bearing[i] = bearing_of(point_x[i] - x, point_y[i] - y, bearings)
    for i in range(count):
        distance_m = np.sqrt((point_x[i] - x) * (point_x[i] - x) + (point_y[i] - y) * (point_y[i] - y))
        row[i] = np.int32(row_of(point_z[i] - z, distance_m))
        units[i] = np.int32(min(distance_m * UNITS_PER_M, _F(NO_RETURN - 1)))
    return row, bearing, units


@finite_kernel
def _nearest_returns(
    row: Ints, bearing: Ints, units: Ints, pixel: Ints, distance_m: Floats, bearings: int
) -> tuple[Array, int]:
    """The image of the rows that have returns, and the number of its first."""
    first = np.int32(_LEVEL_ROW)
    last = np.int32(_LEVEL_ROW)
    for i in range(len(row)):
        counts = (pixel[i] >= 0) & (distance_m[i] >= 0)
        units[i] = units[i] if counts else np.int32(NO_RETURN)
        row[i] = row[i] if counts else np.int32(_LEVEL_ROW)
    for i in range(len(row)):
        first = min(first, row[i])
        last = max(last, row[i])
    reach = np.full((last - first + 1) * bearings, NO_RETURN, np.uint16)
    for i in range(len(row)):
        place = np.uint32((row[i] - first) * bearings + bearing[i])
        reach[place] = min(reach[place], np.uint16(units[i]))
    return reach.reshape(-1, bearings), int(first)


@finite_kernel
def _clear_between(reach: Array) -> Array:
    """For each direction, the least of its own reach and that of the next returns below and above."""
    rows, bearings = reach.shape
    clear = reach.copy()
    for upwards in (True, False):
        latest = np.zeros(bearings, np.uint16)
        gap = np.zeros(bearings, np.uint16)
        for step in range(rows):
            own = reach[step if upwards else rows - 1 - step]
            least = clear[step if upwards else rows - 1 - step]
            for n in range(bearings):
                least[n] = min(least[n], latest[n] if gap[n] < _WIDEST_GAP_ROWS else np.uint16(0))
            for n in range(bearings):
                has_return = own[n] != NO_RETURN
                latest[n] = own[n] if has_return else latest[n]
                gap[n] = np.uint16(0) if has_return else np.uint16(gap[n] + 1)
    return clear
