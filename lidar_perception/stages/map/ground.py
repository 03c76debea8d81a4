"""The ground that the map remembers: its height and class where beams met it, what lies between them, and drops."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import BEFORE_DROP, BRIDGED, DROP, MEASURED, UNSEEN, Cells, Square
from lidar_perception.stages.map.points import Points
from lidar_perception.stages.map.view import NO_RETURN, View, bearing_of, row_of, slope_of
from lidar_perception.stages.obstacles import FREE

_F = np.float32
_NOT_MET = _F(1e6)
_NOISE_M = _F(0.01)
_NOISE_SHARE = _F(0.002)  # Of the distance: a tenth of a degree of the pose's pitch.
_WANDER_M = _F(0.005)  # By which a height may change from one measurement to the next.
_GATE = _F(4.0)  # A measurement that is so many deviations off replaces the height.
_MOST_LEAD = _F(4.0)
_HALF_WEIGHT_M = _F(15)  # From this far away, a label counts half.
_LONGEST_EDGE_M = _F(4.0)


class Seen(NamedTuple):
    """The points that are surely ground, and what is known of every point."""

    points: Array
    distance_m: Floats
    label: Bytes
    confidence: Floats


@finite_kernel
def add_ground(seen: Seen, points: Points, entry: Ints, cells: Cells, step_m: np.float32, at_m: np.float32) -> None:
    """Measure each cell's height by its lowest point, unless something stands in it, and let that point vote."""
    lowest_z = np.full(len(entry), _NOT_MET)
    lowest = np.empty(len(entry), np.int32)
    met = np.empty(len(seen.points), np.int32)
    count = 0
    for i in seen.points:
        cell = points.cell[i]
        if cell < 0:
            continue
        met[count] = cell
        count += lowest_z[cell] == _NOT_MET
        if points.z[i] < lowest_z[cell]:
            lowest_z[cell] = points.z[i]
            lowest[cell] = i
    for cell in met[:count]:
        if entry[cell] >= 0:
            continue
        i = lowest[cell]
        if cells.ground[cell] != MEASURED:
            cells.lead[cell] = 0
        _vote(cells, cell, seen.label[i], seen.confidence[i] * _HALF_WEIGHT_M / (_HALF_WEIGHT_M + seen.distance_m[i]))
        _measure(cells, cell, lowest_z[cell], _NOISE_M + _NOISE_SHARE * seen.distance_m[i])
        if cells.evidence[cell] and cells.top_z[cell] < lowest_z[cell] + step_m:
            cells.evidence[cell] -= 1  # What seemed to stand here is no higher than a step.
        if not cells.evidence[cell]:
            cells.seen_at_m[cell] = at_m


@inlined_kernel
def _measure(cells: Cells, cell: int, z: np.float32, deviation_m: np.float32) -> None:
    """A Kalman filter's update of the height."""
    noise = deviation_m * deviation_m
    prior = cells.variance[cell] + _WANDER_M * _WANDER_M
    surprise_m = z - cells.ground_z[cell]
    if cells.ground[cell] != MEASURED or surprise_m * surprise_m > _GATE * _GATE * (prior + noise):
        cells.ground_z[cell] = z
        cells.variance[cell] = noise
    else:
        cells.ground_z[cell] += surprise_m * prior / (prior + noise)
        cells.variance[cell] = prior * noise / (prior + noise)
    cells.ground[cell] = MEASURED


@inlined_kernel
def _vote(cells: Cells, cell: int, label: int, weight: np.float32) -> None:
    """Boyer and Moore's majority vote, which needs one score for any number of classes."""
    if label == cells.label[cell]:
        cells.lead[cell] = min(cells.lead[cell] + weight, _MOST_LEAD)
    elif weight >= cells.lead[cell]:
        cells.label[cell] = label
        cells.lead[cell] = weight - cells.lead[cell]
    else:
        cells.lead[cell] -= weight


@finite_kernel
def add_bridged(grid: Array, cell_to_grid: Floats, cells: Cells, side: int, at_m: np.float32) -> None:
    """Take over what is free in one sweep's grid. `cell_to_grid` maps a column, a row and 1 to those of the grid."""
    flat = grid.ravel()
    grid_side = _F(len(grid))
    source = np.empty(side, np.int32)
    for row in range(side):
        first_column = cell_to_grid[0, 1] * _F(row) + cell_to_grid[0, 2]
        first_row = cell_to_grid[1, 1] * _F(row) + cell_to_grid[1, 2]
        for column in range(side):
            grid_column = first_column + cell_to_grid[0, 0] * _F(column)
            grid_row = first_row + cell_to_grid[1, 0] * _F(column)
            is_inside = (min(grid_column, grid_row) >= 0) & (max(grid_column, grid_row) < grid_side)
            source[column] = np.int32(grid_row) * np.int32(len(grid)) + np.int32(grid_column) if is_inside else -1
        for column in range(side):
            if source[column] >= 0 and flat[source[column]] == FREE:
                cell = row * side + column
                if cells.ground[cell] in (UNSEEN, BRIDGED, BEFORE_DROP):
                    cells.ground[cell] = BRIDGED
                    cells.seen_at_m[cell] = cells.seen_at_m[cell] if cells.evidence[cell] else at_m


@finite_kernel
def add_doubts(doubtful: Array, points: Points, cells: Cells, step_m: np.float32) -> None:
    """Make the cells of doubtful returns unknown, unless those lie on ground that was measured."""
    for i in doubtful:
        cell = points.cell[i]
        if cell < 0:
            continue
        is_raised = cells.ground[cell] == MEASURED and points.z[i] > cells.ground_z[cell] + _F(0.5) * step_m
        if is_raised or cells.ground[cell] == BRIDGED:
            cells.ground[cell] = UNSEEN


@finite_kernel
def add_drops(edges: Array, points: Points, view: View, cells: Cells, square: Square, at_m: np.float32) -> None:
    """Mark the cells from the last ground before each drop to where the next beam went below that ground's level."""
    for i in edges:
        x = points.x[i] - view.x
        y = points.y[i] - view.y
        distance_m = max(np.hypot(x, y), square.cell_m)
        crossing_m = _next_crossing_m(view, x, y, points.z[i] - view.z)
        length_m = min(max(crossing_m - distance_m, square.cell_m), _LONGEST_EDGE_M)
        steps = int(_F(2) * length_m / square.cell_m)
        for step in range(steps, 0, -1):
            scale = _F(1) + length_m * _F(step) / (_F(steps) * distance_m)
            column = (view.x + scale * x) / square.cell_m
            row = (view.y + scale * y) / square.cell_m
            if min(column, row) < 0 or max(column, row) >= square.side:
                continue
            cell = int(row) * square.side + int(column)
            if cells.ground[cell] != MEASURED:
                is_crossing = step == steps and length_m < _LONGEST_EDGE_M
                cells.ground[cell] = max(cells.ground[cell], DROP if is_crossing else BEFORE_DROP)
                cells.seen_at_m[cell] = at_m
            elif abs(cells.ground_z[cell] - points.z[i]) < _F(3) * np.sqrt(cells.variance[cell]):
                break  # The ground is known to come this far.


@inlined_kernel
def _next_crossing_m(view: View, x: np.float32, y: np.float32, rise_m: np.float32) -> np.float32:
    """At what distance the next beam above a return comes down to that return's height."""
    rows, bearings = view.reach.shape
    bearing = bearing_of(x, y, bearings)
    for row in range(max(int(row_of(rise_m, np.hypot(x, y))) - view.first_row + 1, 0), rows):
        if view.reach[row, bearing] != NO_RETURN:
            return _F(rise_m / min(slope_of(_F(row + view.first_row) + _F(0.5)), _F(-1e-3)))
    return _F(0)
