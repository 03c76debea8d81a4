"""What moves: returns in space that earlier sweeps saw empty, and the rest of the thing that they lie on."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import Cells, Square
from lidar_perception.stages.map.hits import Hits, things_of
from lidar_perception.stages.map.points import Points
from lidar_perception.stages.map.view import UNITS_PER_M, View, bearing_of, bearings_across, row_of, wrapped

_F = np.float32
STILL_SWEEPS = 5  # What has stood in a cell for so many sweeps is not taken along by a mover beside it.

# The space around a return that must have been empty too. It allows for errors in the poses.
_BEHIND_M = _F(0.3)
_BEHIND_SHARE = _F(0.01)  # Of the distance.
_BESIDE_M = _F(0.15)
_BELOW_M = _F(0.08)

_THIN_M = 0.12
_JOINED_M = 0.45  # Cells within this distance hold one thing.
_FEWEST_INTRUDERS = 4
_FEWEST_OF_A_PART = 12
_THING_SHARE = _F(0.12)  # The share of a thing's points in emptied space that makes all of it move.
_CELL_SHARE = _F(0.6)  # The same for one cell of a larger thing, such as a person beside a wall.


def thick_points(hits: Hits, points: Points) -> Array:
    """The points of the cells in which beams met something at several heights.

    A thinner thing, such as a bar, may have stood between the beams that saw its place empty.
    """
    is_thick = points.z[hits.highest] - points.z[hits.lowest] > _THIN_M
    return np.asarray(hits.points[is_thick[hits.entry[points.cell[hits.points]]]])


@finite_kernel
def mark_intruders(candidates: Array, points: Points, view: View, intrudes: Bools) -> None:
    """Mark those of the points that lie in space which the view saw empty."""
    rows, bearings = view.clear.shape
    for i in candidates:
        x = points.x[i] - view.x
        y = points.y[i] - view.y
        distance_m = np.sqrt(x * x + y * y)
        row = int(row_of(points.z[i] - view.z, distance_m)) - view.first_row
        if not 0 <= row < rows:
            continue
        bearing = bearing_of(x, y, bearings)
        needed = (distance_m + _BEHIND_M + _BEHIND_SHARE * distance_m) * UNITS_PER_M
        if view.clear[row, bearing] > needed:
            lowest_row = int(row_of(points.z[i] - _BELOW_M - view.z, distance_m)) - view.first_row
            beside = bearings_across(_BESIDE_M, distance_m, bearings)
            intrudes[i] |= lowest_row >= 0 and _is_clear(view.clear, lowest_row, row, bearing, beside, needed)


@inlined_kernel
def _is_clear(clear: Array, lowest_row: int, row: int, bearing: np.int32, beside: int, needed: np.float32) -> bool:
    for column in range(bearing - beside, bearing + beside + 1):
        own = wrapped(column, clear.shape[1])
        if min(clear[row, own], clear[lowest_row, own]) <= needed:
            return False
    return True


def find_movers(intruders: Array, points: Points, hits: Hits, cells: Cells, square: Square) -> None:
    """Set `hits.is_moving` from the obstacle points that lie in emptied space."""
    if len(intruders) < _FEWEST_INTRUDERS:
        return
    in_cell = np.bincount(hits.entry[points.cell[intruders]], minlength=len(hits.cell))
    is_still = (cells.evidence[hits.cell] > 0) & (cells.hits[hits.cell] >= STILL_SWEEPS)
    as_whole = _in_moving_thing(~is_still | (in_cell > 0), in_cell, hits, square, _FEWEST_INTRUDERS)
    as_part = _in_moving_thing(in_cell >= _CELL_SHARE * hits.returns, in_cell, hits, square, _FEWEST_OF_A_PART)
    hits.is_moving[:] = as_whole | as_part


def _in_moving_thing(takes_part: Bools, in_cell: Array, hits: Hits, square: Square, fewest: int) -> Bools:
    """Which cells belong to a thing with enough points in emptied space."""
    thing = things_of(hits, takes_part, square, _JOINED_M)
    intruders = np.bincount(thing, in_cell)
    moves = (intruders >= fewest) & (intruders >= _THING_SHARE * np.bincount(thing, hits.returns))
    return np.asarray(takes_part & moves[thing])
