"""One sweep's obstacle points, gathered by cell."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import MEASURED, Cells, Square
from lidar_perception.stages.map.points import Points

_ON_GROUND = 0.5  # Of a step.


class Hits(NamedTuple):
    """One entry for each cell that holds obstacle points, and by cell its `entry`, or -1."""

    points: Array  # The numbers of all of them.
    entry: Ints
    cell: Ints
    returns: Ints
    lowest: Ints  # The number of its lowest point.
    highest: Ints
    is_moving: Bools
    is_slight: Bools


def standing_points(blocking: Array, points: Points, cells: Cells, step_m: float) -> Array:
    """Those of a sweep's obstacle points that lie in the map, but not on the ground that it has measured there."""
    return _standing(blocking, points.cell, points.z, cells.ground, cells.ground_z, np.float32(_ON_GROUND * step_m))


@finite_kernel
def _standing(blocking: Array, cell: Ints, z: Floats, ground: Bytes, ground_z: Floats, within_m: np.float32) -> Array:
    standing = np.empty(len(blocking) + 1, blocking.dtype)
    count = 0
    for i in blocking:
        own = np.uint32(max(cell[i], 0))
        is_on_ground = (ground[own] == MEASURED) & (abs(z[i] - ground_z[own]) < within_m)
        standing[count] = i
        count += (cell[i] >= 0) & (not is_on_ground)
    return standing[:count]


def gather_hits(blocking: Array, points: Points, square: Square) -> Hits:
    """The cells of these points, which all lie in the map."""
    entry = np.full(square.side**2, -1, np.int32)
    cell, count, lowest, highest = _gather(blocking, points.cell, points.z, entry)
    is_moving, is_slight = np.zeros((2, len(cell)), np.bool_)
    return Hits(blocking, entry, cell, count, lowest, highest, is_moving, is_slight)


def things_of(hits: Hits, takes_part: Bools, square: Square, joined_m: float) -> Ints:
    """For each entry, the first of those that it is joined to through cells within `joined_m` that take part."""
    return _connect(takes_part, hits.cell, hits.entry, square.side, max(round(joined_m / float(square.cell_m)), 1))


@finite_kernel
def _gather(blocking: Array, cell_of: Ints, z: Floats, entry: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    cell = np.empty(len(blocking), np.int32)
    count = np.empty(len(blocking), np.int32)
    lowest = np.empty(len(blocking), np.int32)
    highest = np.empty(len(blocking), np.int32)
    entries = 0
    for i in blocking:
        n = entry[cell_of[i]]
        if n < 0:
            n = entry[cell_of[i]] = entries
            entries += 1
            cell[n] = cell_of[i]
            count[n] = 0
            lowest[n] = highest[n] = i
        count[n] += 1
        lowest[n] = i if z[i] < z[lowest[n]] else lowest[n]
        highest[n] = i if z[i] > z[highest[n]] else highest[n]
    return cell[:entries], count[:entries], lowest[:entries], highest[:entries]


@finite_kernel
def _connect(takes_part: Bools, cell: Ints, entry: Ints, side: int, reach: int) -> Ints:
    """A union-find over the cells that lie within `reach` cells of each other."""
    parent = np.arange(len(cell), dtype=np.int32)
    for n in range(len(cell)):
        if not takes_part[n]:
            continue
        row, column = divmod(cell[n], side)
        for other_row in range(max(row - reach, 0), row + 1):
            for other_column in range(max(column - reach, 0), min(column + reach + 1, side)):
                other = entry[other_row * side + other_column]
                if other >= 0 and takes_part[other]:
                    own_root = _root(parent, n)
                    other_root = _root(parent, other)
                    parent[max(own_root, other_root)] = min(own_root, other_root)
    for n in range(len(cell)):
        parent[n] = parent[parent[n]]
    return parent


@inlined_kernel
def _root(parent: Ints, n: int) -> int:
    while parent[n] != n:
        parent[n] = parent[parent[n]]
        n = parent[n]
    return n
