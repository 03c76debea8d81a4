"""The obstacles that the map remembers. Each stays until beams have passed through it, or it is seen to move on."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Floats
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import BRIDGED, UNSEEN, Cells, Square
from lidar_perception.stages.map.hits import Hits
from lidar_perception.stages.map.moving import STILL_SWEEPS
from lidar_perception.stages.map.points import Points
from lidar_perception.stages.map.view import NO_RETURN, UNITS_PER_M, View, bearing_of, bearings_across, row_of, wrapped

_F = np.float32
_MOST_EVIDENCE = 3
_BEYOND_M = _F(0.3)  # A beam has passed a place if it went this much further.
_BESIDE_M = _F(0.08)
_MARGIN_M = _F(0.08)  # A beam this near to a thing's top or bottom may have missed it, as poses are not exact.
_FOOT_M = _F(0.6)  # A beam must pass within this of the bottom, since a high one says nothing of what lies low.
_FOOT_SHARE = _F(0.02)  # Of the distance. Beams lie further apart there.
_THIN_M = _F(0.25)
_GRAZE_M = _F(0.02)
_BLOCK_M = 2.0  # A mover is sought in its own block of this size, and in those around.


class Now(NamedTuple):
    """When a sweep is, by the clock and by the distance travelled."""

    time_s: float
    travelled_m: np.float32


class _Beams(NamedTuple):
    """What the beams did at one place, over a span of heights."""

    passed: int
    ended: int  # Those that ended there or before.


@finite_kernel
def add_hits(hits: Hits, points: Points, above_m: Floats, view: View, cells: Cells, square: Square, now: Now) -> None:
    """Remember this sweep's obstacles."""
    for n in range(len(hits.cell)):
        cell = hits.cell[n]
        lowest = hits.lowest[n]
        highest = hits.highest[n]
        is_new = cells.evidence[cell] == 0
        cells.is_slight[cell] = hits.is_slight[n] and (is_new or cells.is_slight[cell])
        if is_new or cells.is_mover[cell]:
            cells.hits[cell] = 0
            cells.since_s[cell] = now.time_s
            cells.is_floating[cell] = False
            cells.top_z[cell] = points.z[highest]
        if _has_beam_below(view, points.x[lowest], points.y[lowest], points.z[lowest]):
            known_z = cells.low_z[cell] if cells.is_floating[cell] else points.z[lowest]
            cells.low_z[cell] = min(known_z, points.z[lowest])
            cells.is_floating[cell] = True
        elif not cells.is_floating[cell] or points.z[lowest] < cells.low_z[cell] - _MARGIN_M:
            cells.low_z[cell] = points.z[lowest] - max(above_m[lowest], _F(0))
            cells.is_floating[cell] = False
        if points.z[highest] >= cells.top_z[cell]:
            row, column = divmod(cell, square.side)
            cells.top_z[cell] = points.z[highest]
            cells.top_x[cell] = points.x[highest] - _F(column) * square.cell_m
            cells.top_y[cell] = points.y[highest] - _F(row) * square.cell_m
        cells.is_mover[cell] = hits.is_moving[n] and cells.hits[cell] < STILL_SWEEPS
        cells.hits[cell] = min(cells.hits[cell] + 1, 255)
        cells.evidence[cell] = min(cells.evidence[cell] + 1, _MOST_EVIDENCE)
        cells.seen_at_m[cell] = now.travelled_m
        if cells.ground[cell] == BRIDGED and not (cells.is_mover[cell] or cells.is_slight[cell]):
            cells.ground[cell] = UNSEEN  # The beams that agreed had it between them.


@inlined_kernel
def _has_beam_below(view: View, x: np.float32, y: np.float32, z: np.float32) -> bool:
    """Whether the next beam below a return went on beyond it."""
    rows, bearings = view.reach.shape
    distance_m = np.hypot(x - view.x, y - view.y)
    bearing = bearing_of(x - view.x, y - view.y, bearings)
    own_row = min(int(row_of(z - view.z, distance_m)) - view.first_row, rows)
    for row in range(own_row - 1, -1, -1):
        if view.reach[row, bearing] != NO_RETURN:
            return bool(view.reach[row, bearing] > (distance_m + _BEYOND_M) * UNITS_PER_M)
    return False


def drop_left_behind(hits: Hits, cells: Cells, square: Square) -> None:
    """Forget where movers were, if they are seen nearby now. One that has gone out of sight stays at its last place."""
    former = np.flatnonzero(cells.is_mover)
    former = former[hits.entry[former] < 0]
    if not len(former):
        return
    has_arrived = (hits.is_moving | cells.is_mover[hits.cell]) & ~hits.is_slight
    block = max(round(_BLOCK_M / float(square.cell_m)), 1)
    arrivals = np.zeros((square.side // block + 3,) * 2, np.bool_)
    row, column = np.divmod(hits.cell[has_arrived], square.side)
    for down, right in np.ndindex(3, 3):
        arrivals[row // block + down, column // block + right] = True
    row, column = np.divmod(former, square.side)
    left = former[arrivals[row // block + 1, column // block + 1] | (cells.evidence[former] == 0)]
    cells.evidence[left] = 0
    cells.is_mover[left] = False


@finite_kernel
def clear_passed(hits: Hits, view: View, cells: Cells, square: Square, has_stood: bool, is_passed: Bools) -> None:
    """Take evidence from the obstacles that were not hit, but passed through, and note those in `is_passed`.

    `has_stood` says that the LiDAR is where it was, so that each beam goes the way that it went before.
    """
    for cell in range(len(cells.evidence)):
        if cells.evidence[cell] and hits.entry[cell] < 0 and _is_passed(cell, view, cells, square, has_stood):
            is_passed[cell] = True
            cells.evidence[cell] = 0 if cells.is_mover[cell] else cells.evidence[cell] - 1


@inlined_kernel
def _is_passed(cell: int, view: View, cells: Cells, square: Square, has_stood: bool) -> bool:
    row, column = divmod(cell, square.side)
    x = _F(column) * square.cell_m + cells.top_x[cell] - view.x
    y = _F(row) * square.cell_m + cells.top_y[cell] - view.y
    low_m = cells.low_z[cell] - view.z
    top_m = cells.top_z[cell] - view.z
    if not cells.is_floating[cell] or top_m - low_m > _THIN_M:
        foot_m = low_m + _FOOT_M + _FOOT_SHARE * np.hypot(x, y)
        if cells.is_floating[cell]:
            low_m += _MARGIN_M
        highest_m = top_m if has_stood else top_m - _MARGIN_M
        through = _beams_at(view, x, y, low_m, min(highest_m, foot_m), has_stood)
        return bool(through.passed and not _meets_something(view, x, y, low_m + 2 * _MARGIN_M, top_m))

    # A thin thing in mid-air, such as a chain, fits between two beams. One near miss does not show that it has gone.
    around = _beams_at(view, x, y, low_m - _GRAZE_M, top_m + _GRAZE_M, True)
    if around.ended:
        return False
    if cells.hits[cell] == 1 and _is_lone(cell, cells, square.side):
        return _is_in_sight(view, x, y, top_m)
    return bool(around.passed >= (1 if has_stood or cells.is_mover[cell] else 2))


@inlined_kernel
def _beams_at(view: View, x: np.float32, y: np.float32, low_m: np.float32, top_m: np.float32, ends: bool) -> _Beams:
    """Count the rows in which all beams near a place went on, and the others. `ends` adds rows that stick out."""
    rows, bearings = view.reach.shape
    distance_m = np.hypot(x, y)
    bearing = bearing_of(x, y, bearings)
    beside = bearings_across(_BESIDE_M, distance_m, bearings)
    first = int(row_of(low_m, distance_m)) - view.first_row + (0 if ends else 1)
    last = int(row_of(top_m, distance_m)) - view.first_row - (0 if ends else 1)
    passed = 0
    ended = 0
    for row in range(max(first, 0), min(last + 1, rows)):
        nearest = NO_RETURN
        for column in range(bearing - beside, bearing + beside + 1):
            nearest = min(nearest, view.reach[row, wrapped(column, bearings)])
        goes_on = nearest > (distance_m + _BEYOND_M) * UNITS_PER_M
        passed += goes_on and view.reach[row, bearing] != NO_RETURN
        ended += not goes_on
    return _Beams(passed, ended)


@inlined_kernel
def _meets_something(view: View, x: np.float32, y: np.float32, low_m: np.float32, top_m: np.float32) -> bool:
    """Whether a beam towards a place ended about there. The thing may then have slipped into the next cell."""
    rows, bearings = view.reach.shape
    distance_m = np.hypot(x, y)
    bearing = bearing_of(x, y, bearings)
    first = int(row_of(low_m, distance_m)) - view.first_row + 1
    last = int(row_of(top_m, distance_m)) - view.first_row
    for row in range(max(first, 0), min(last + 1, rows)):
        if abs(_F(view.reach[row, bearing]) - distance_m * UNITS_PER_M) < _MARGIN_M * UNITS_PER_M:
            return True
    return False


@inlined_kernel
def _is_lone(cell: int, cells: Cells, side: int) -> bool:
    """Whether no cell around holds an obstacle, as for a flake."""
    for row in (cell - side, cell, cell + side):
        for other in range(max(row - 1, 0), min(row + 2, len(cells.evidence))):
            if other != cell and cells.evidence[other]:
                return False
    return True


@inlined_kernel
def _is_in_sight(view: View, x: np.float32, y: np.float32, rise_m: np.float32) -> bool:
    """Whether a place lies within the rows of the view, and a beam passes below it."""
    row = int(row_of(rise_m, np.hypot(x, y))) - view.first_row
    return row < len(view.reach) and _has_beam_below(view, x + view.x, y + view.y, rise_m + view.z)
