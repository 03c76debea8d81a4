"""The obstacles, sorted into the cells of a level grid about the LiDAR. All later steps work on these cells."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel, kernel
from lidar_perception.stages.objects.ballot import INTRUDING, SLIM, STATIC, WIDE, Ballot
from lidar_perception.stages.objects.view import View
from lidar_perception.stages.obstacles import OBSTACLE

_F = np.float32
CELL_M = 0.25
MARGIN_CELLS = 8  # An empty border, so that looking at a cell's neighbours needs no check of bounds.
_REACH_M = 80.0
SIDE_CELLS = int(2 * _REACH_M / CELL_M) + 2 * MARGIN_CELLS
_CELLS_PER_M = _F(1 / CELL_M)
_MIDDLE_CELL = _F(SIDE_CELLS / 2)
_MOST_CELLS = 2**16
_HIGHEST_M = _F(4.5)
_SLICE_M = _F(0.2)  # A cell notes which slices of this height hold points, as the bits of one number.
_SLICES = 32
_LEAST_GAP_M = 0.3  # What is this far above the rest, and further than the beams are apart, only hangs over it.
_LEAST_VOTE = _F(0.01)  # Even a point without any confidence votes for its label.


class Cells(NamedTuple):
    """The cells that hold an obstacle. They are numbered from 1, and cell 0 stands for none."""

    at: Array  # The cell at each place of the grid, row by row.
    place: Array
    spot: Floats  # (cell, x and y): the mean of its points.
    group: Bytes
    starts: Ints  # Cell n has the rows from starts[n] to starts[n + 1] of `points` and `xyz`.
    points: Ints  # The numbers of the points in the sweep.
    xyz: Floats
    bottom: Floats  # The z of the ground.
    top: Floats  # The z of the highest point.
    clearance_m: Floats  # The height of the lowest point over the ground.
    slices: Bytes  # How many slices hold points.
    covered: Bools  # Something hangs over it, or it rises beyond any vehicle.
    votes: Floats  # (cell, the ballot's column): the sum of its points' confidences.
    intruding: Floats  # How many of its points lie in space that was seen empty.
    settled: Floats


def find_cells(view: View, ballot: Ballot, beam_gap_rad: float) -> Cells:
    """The cells of a sweep whose beams lie `beam_gap_rad` apart."""
    obstacles = view.obstacles
    at, place, starts, points, slices, covered = _sorted_into_cells(
        obstacles.role, obstacles.x, obstacles.y, obstacles.above_m, ballot.group_of_label, view.label, beam_gap_rad
    )
    xyz, spot, bottom, top, clearance_m = _geometry(
        starts, points, obstacles.x, obstacles.y, obstacles.z, obstacles.above_m, _F(obstacles.sensor_height_m)
    )
    votes = np.zeros((len(place), ballot.columns), _F)
    tables = ballot.group_of_label, ballot.column_of_label
    group, intruding, settled = _vote(
        starts, points, obstacles.role, view.label, view.confidence, view.intruding, view.settled, *tables, votes
    )
    heights = bottom, top, clearance_m, slices, covered
    return Cells(at, place, spot, group, starts, points, xyz, *heights, votes, intruding, settled)


@inlined_kernel
def line_of(metres: float) -> int:
    """The grid's column at an x, or its row at a y."""
    return min(max(int(metres * _CELLS_PER_M + _MIDDLE_CELL), 0), SIDE_CELLS - 1)


@kernel
def _sorted_into_cells(
    role: Bytes, x: Floats, y: Floats, above_m: Floats, groups: Bytes, label: Bytes, beam_gap_rad: float
) -> tuple[Array, Array, Ints, Ints, Bytes, Bools]:
    """The fields `at`, `place`, `starts`, `points`, `slices` and `covered` of `Cells`.

    A point above the vehicle's height belongs to a cell if its label says that it can move, or if it continues what
    stands there, unless that is slim. So a lorry that is taken for a wall keeps its height, a car does not gain the
    tree above it, and a person does not gain the wall behind.
    """
    standing = np.empty(len(role), np.uint32)
    count = 0
    for k in range(len(role)):  # A point that does not count is overwritten by the next, which spares a branch.
        standing[count] = k
        count += (role[k] >= OBSTACLE) & (abs(x[k]) < _REACH_M) & (abs(y[k]) < _REACH_M)
    standing = standing[:count]

    at = np.zeros(SIDE_CELLS * SIDE_CELLS, np.uint16)
    place = np.zeros(_MOST_CELLS, np.uint32)
    ceiling_m = np.zeros(_MOST_CELLS, _F)
    has_slim = np.zeros(_MOST_CELLS, np.bool_)
    place_of = np.empty(count, np.uint32)
    total = 1
    for n, i in enumerate(standing):
        row = np.int32(y[i] * _CELLS_PER_M + _MIDDLE_CELL)
        place_of[n] = row * np.int32(SIDE_CELLS) + np.int32(x[i] * _CELLS_PER_M + _MIDDLE_CELL)
        if (role[i] == OBSTACLE or groups[label[i]] != STATIC) and above_m[i] < _HIGHEST_M:
            if at[place_of[n]] == 0 and total < _MOST_CELLS:
                at[place_of[n]] = total
                place[total] = place_of[n]
                total += 1
            ceiling_m[at[place_of[n]]] = max(ceiling_m[at[place_of[n]]], above_m[i])
            has_slim[at[place_of[n]]] |= groups[label[i]] == SLIM

    cell_of = at[place_of]
    filled = np.zeros(total, np.int64)
    for n, i in enumerate(standing):
        filled[cell_of[n]] |= 1 << min(max(int(above_m[i] / _SLICE_M), 0), _SLICES - 1)
    slices = np.zeros(total, np.uint8)
    covered = np.zeros(total, np.bool_)
    for cell in range(1, total):
        line, column = divmod(np.int64(place[cell]), SIDE_CELLS)
        distance_m = CELL_M * np.sqrt((line - _MIDDLE_CELL) ** 2 + (column - _MIDDLE_CELL) ** 2)
        gap_m = 0.0 if has_slim[cell] else max(_LEAST_GAP_M, beam_gap_rad * distance_m)
        ceiling_m[cell], slices[cell], covered[cell] = _continued(filled[cell], ceiling_m[cell], gap_m)

    starts = np.zeros(total + 2, np.int32)  # Shifted by one, so that filling advances each start into place.
    for n, i in enumerate(standing):
        cell_of[n] *= above_m[i] <= ceiling_m[cell_of[n]]
        starts[cell_of[n] + 2] += cell_of[n] > 0
    starts = np.cumsum(starts).astype(np.int32)
    points = np.empty(starts[-1], np.int32)
    for n, i in enumerate(standing):
        if cell_of[n]:
            points[starts[cell_of[n] + 1]] = i
            starts[cell_of[n] + 1] += 1
    return at, place[:total], starts[:-1], points, slices, covered


@inlined_kernel
def _continued(filled: int, ceiling_m: float, gap_m: float) -> tuple[float, int, bool]:
    """How high the `filled` slices go on from `ceiling_m`, how many there are up to there, and whether more follow."""
    slices = 0
    number = 0
    while filled >> number:
        if filled >> number & 1:
            if float(number * _SLICE_M) > min(ceiling_m + gap_m, float(_HIGHEST_M)):
                return ceiling_m, slices, True
            ceiling_m = max(ceiling_m, float((number + 1) * _SLICE_M) if gap_m else 0.0)
            slices += 1
        number += 1
    return ceiling_m, slices, False


@finite_kernel
def _geometry(
    starts: Ints, points: Ints, x: Floats, y: Floats, z: Floats, above_m: Floats, sensor_height_m: np.float32
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields `xyz`, `spot`, `bottom`, `top` and `clearance_m` of `Cells`."""
    total = len(starts) - 1
    xyz = np.empty((len(points), 3), _F)
    spot = np.zeros((total, 2), _F)
    bottom = np.zeros(total, _F)
    top = np.full(total, _F(-1e9))
    clearance_m = np.full(total, _F(1e9))
    for cell in range(1, total):
        share = _F(1) / _F(starts[cell + 1] - starts[cell])
        for n in range(starts[cell], starts[cell + 1]):
            i = np.uint32(points[n])
            xyz[n, 0] = x[i]
            xyz[n, 1] = y[i]
            xyz[n, 2] = z[i] - sensor_height_m
            spot[cell, 0] += share * x[i]
            spot[cell, 1] += share * y[i]
            bottom[cell] += share * (xyz[n, 2] - above_m[i])
            top[cell] = max(top[cell], xyz[n, 2])
            clearance_m[cell] = min(clearance_m[cell], above_m[i])
    return xyz, spot, bottom, top, clearance_m


@finite_kernel
def _vote(
    starts: Ints,
    points: Ints,
    role: Bytes,
    label: Bytes,
    confidence: Floats,
    is_intruding: Bools,
    is_settled: Bools,
    groups: Bytes,
    columns: Bytes,
    votes: Floats,
) -> tuple[Bytes, Floats, Floats]:
    """Fill `votes`, and return the fields `group`, `intruding` and `settled` of `Cells`."""
    group = np.full(len(votes), STATIC, np.uint8)
    intruding = np.zeros(len(votes), _F)
    settled = np.zeros(len(votes), _F)
    for cell in range(1, len(votes)):
        static = slim = wide = 0
        for n in range(starts[cell], starts[cell + 1]):
            i = np.uint32(points[n])
            votes[cell, columns[label[i]]] += max(confidence[i], _LEAST_VOTE)
            static += (groups[label[i]] == STATIC) & (role[i] == OBSTACLE)
            slim += groups[label[i]] == SLIM
            wide += groups[label[i]] == WIDE
            intruding[cell] += is_intruding[i]
            settled[cell] += is_settled[i]
        if static <= 2 * (slim + wide):
            group[cell] = SLIM if slim > wide else WIDE
        elif 2 * intruding[cell] > static:
            group[cell] = INTRUDING
    return group, intruding, settled
