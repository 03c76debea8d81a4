"""One sweep's obstacle points, gathered by cell."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import Square
from lidar_perception.stages.map.points import Points


class Hits(NamedTuple):
    """One entry for each cell that holds obstacle points, but for `entry`, which is by cell and -1 for the others."""

    entry: Ints
    cell: Ints
    count: Ints
    lowest: Ints  # The number of its lowest point.
    highest: Ints
    is_moving: Bools
    is_slight: Bools


def gather_hits(blocking: Array, points: Points, square: Square) -> Hits:
    """The cells of these points."""
    entry = np.full(square.side**2, -1, np.int32)
    cell, count, lowest, highest = _gather(blocking, points.cell, points.z, entry)
    is_moving, is_slight = np.zeros((2, len(cell)), np.bool_)
    return Hits(entry, cell, count, lowest, highest, is_moving, is_slight)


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
        if cell_of[i] < 0:
            continue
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
