"""What the map adds to `scan`: the lethal cells near the LiDAR that this sweep did not hit."""

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.map.cells import Cells, Square
from lidar_perception.stages.map.view import wrapped

_F = np.float32
_FARTHEST_M = _F(25)  # Further out, the sweep itself says more than the memory.
_FORGOTTEN_WITHIN_M = 6.0
_SAME_THING_M = 1.0
_FORGOTTEN_WIDTH = 1 / 12  # Of the circle, to each side.


@finite_kernel
def remembered_ranges(
    cells: Cells, is_edge: Bytes, entry: Ints, is_passed: Bools, square: Square, level_in_map: Doubles, bearings: int
) -> Floats:
    """The range of the nearest such cell at even bearings from -pi in the level frame, up to _FARTHEST_M."""
    ranges = np.full(bearings, _FARTHEST_M)
    yaw_deg = arctan2_deg(_F(level_in_map[1, 0]), _F(level_in_map[0, 0]))
    for cell in range(len(entry)):
        if not (is_edge[cell] | cells.evidence[cell]) or entry[cell] >= 0 or is_passed[cell]:
            continue
        row, column = divmod(cell, square.side)
        within_x = cells.top_x[cell] if cells.evidence[cell] else _F(0.5) * square.cell_m
        within_y = cells.top_y[cell] if cells.evidence[cell] else _F(0.5) * square.cell_m
        x = _F(column * square.cell_m + within_x - level_in_map[0, 3])
        y = _F(row * square.cell_m + within_y - level_in_map[1, 3])
        distance_m = np.sqrt(x * x + y * y)
        middle = (arctan2_deg(y, x) - yaw_deg + _F(180)) * _F(bearings / 360)
        half = min(_F(0.5) * square.cell_m / max(distance_m, _F(1e-3)), _F(1)) * _F(bearings / (2 * np.pi))
        for bearing in range(round(middle - half), round(middle + half) + 1):
            own = wrapped(bearing, bearings)
            ranges[own] = min(ranges[own], distance_m)
    return ranges


def with_memory(seen: Floats, remembered: Floats) -> Floats:
    """One sweep's ranges, shortened by remembered ones. Where those are NaN, a range may not clear the way."""
    ranges = np.where(remembered < _FARTHEST_M, np.fmin(seen, remembered), seen)
    ranges[np.isnan(remembered) & ~(seen <= _FORGOTTEN_WITHIN_M)] = np.nan
    return ranges


class Forgotten:
    """The bearings in which the map has had to forget something near, which the LiDAR may no longer see.

    They are not clear until the vehicle has driven on for as far as that may be away.
    """

    def __init__(self) -> None:
        self._last = np.empty(0, _F)
        self._bearings = np.empty(0, np.bool_)
        self._to_go_m = 0.0

    def note_loss(self, seen: Floats) -> None:
        """Take as lost the near things at which only the memory ended the last scan, whose own ranges were `seen`."""
        near = np.flatnonzero((self._last < _FORGOTTEN_WITHIN_M) & ~(seen < self._last + _SAME_THING_M))
        if not len(near):
            return
        if not self._to_go_m:
            self._bearings = np.zeros(len(self._last), np.bool_)
        beside = round(_FORGOTTEN_WIDTH * len(self._last))
        self._bearings[np.add.outer(near, np.arange(-beside, beside + 1)) % len(self._last)] = True
        self._to_go_m = _FORGOTTEN_WITHIN_M

    def applied_to(self, remembered: Floats, way_m: float) -> Floats:
        """The remembered ranges of the next sweep, `way_m` further on, with NaN in the bearings of lost things."""
        self._to_go_m = max(self._to_go_m - way_m, 0.0) if len(remembered) == len(self._bearings) else 0.0
        self._last = remembered
        if not self._to_go_m:
            return remembered
        return np.where(self._bearings & (remembered > _FORGOTTEN_WITHIN_M), _F(np.nan), remembered)
