"""One sweep's obstacle points, gathered by cell."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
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


def gather_hits(blocking: Array, points: Points, square: Square) -> Hits:
    """The cells of these points."""
    entry = np.full(square.side**2, -1, np.int32)
    cell, count, lowest, highest = _gather(blocking, points.cell, points.z, entry)
    return Hits(entry, cell, count, lowest, highest, np.zeros(len(cell), np.bool_))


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
