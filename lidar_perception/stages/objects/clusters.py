"""Cells, joined into clusters as seen from above, and what each cluster's cells add up to."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.objects.cells import CELL_M, MARGIN_CELLS, SIDE_CELLS, Cells

SAMPLES = 80
# By group: how far apart two cells of one part may lie, and how much that grows with each metre of range.
_LINK_M = (0.45, 0.35, 0.5, 0.5)
_LINK_PER_M = (0.008, 0.004, 0.012, 0.012)
_BLOB_LINK_M = 0.5
_BLOB_LINK_PER_M = 0.012
_SAMPLES_PER_SLICE = 3
_GOLDEN = (5**0.5 - 1) / 2


class Clusters(NamedTuple):
    """Sets of cells. Each array has an entry for each set."""

    cells: Doubles  # How many it has.
    points: Doubles
    middle: Doubles  # The mean of its cells' spots.
    bottom: Doubles  # The z of the ground below it.
    top: Doubles
    clearance_m: Doubles
    covered: Doubles  # The share of its cells.
    intruding: Doubles  # The share of its points.
    settled: Doubles
    votes: Doubles  # (cluster, the ballot's column): the mean over its points.

    def only(self, chosen: Array) -> "Clusters":
        """The clusters that a mask or a list of indices chooses."""
        return Clusters(*(column[chosen] for column in self))


@finite_kernel
def link(cells: Cells) -> tuple[Ints, Ints]:
    """Each cell's part and its blob, or -1 for cell 0. A part has cells of one group, and a blob has any that touch.

    Far cells link further, being sparser.
    """
    group = cells.group
    spot = cells.spot
    part = np.arange(len(group))
    blob = np.arange(len(group))
    for cell in range(1, len(group)):
        distance_m = np.sqrt(spot[cell, 0] ** 2 + spot[cell, 1] ** 2)
        part_link_m = _LINK_M[group[cell]] + _LINK_PER_M[group[cell]] * distance_m
        blob_link_m = _BLOB_LINK_M + _BLOB_LINK_PER_M * distance_m
        reach = min(int(blob_link_m / CELL_M) + 1, MARGIN_CELLS - 1)
        for row in range(reach + 1):  # Half of the neighbourhood is enough, since links go both ways.
            for column in range(-reach if row else 1, reach + 1):
                other = cells.at[np.uint32(np.int64(cells.place[cell]) + row * SIDE_CELLS + column)]
                if other:
                    squared = (spot[other, 0] - spot[cell, 0]) ** 2 + (spot[other, 1] - spot[cell, 1]) ** 2
                    if squared < blob_link_m**2 and blob[cell] != blob[other]:
                        _unite(blob, cell, np.int64(other))
                    if squared < part_link_m**2 and part[cell] != part[other] and group[other] == group[cell]:
                        _unite(part, cell, np.int64(other))
    return _numbered(part), _numbered(blob)


@inlined_kernel
def _root(parent: Array, cell: int) -> int:
    """The root of a cell's tree. The path to it is halved on the way."""
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@inlined_kernel
def _unite(parent: Array, cell: int, other: np.int64) -> None:
    roots = _root(parent, cell), _root(parent, int(other))
    parent[max(roots)] = min(roots)
    parent[cell] = parent[other] = min(roots)


@finite_kernel
def _numbered(parent: Array) -> Ints:
    """Each cell's tree, numbered from 0. A root is its tree's first cell, so it gets its number before the others."""
    cluster = np.full(len(parent), -1, np.int32)
    total = 0
    for cell in range(1, len(parent)):
        root = _root(parent, cell)
        cluster[cell] = total if root == cell else cluster[root]
        total += root == cell
    return cluster


def renumbered(of_cell: Ints, kept: Array) -> Ints:
    """Each cell's cluster, once only the clusters in the list `kept` remain and are numbered in that order."""
    number = np.full(of_cell.max() + 2, -1, np.int32)
    number[kept] = np.arange(len(kept))
    return number[of_cell]


@finite_kernel
def summed(cells: Cells, of_cell: Ints) -> Clusters:
    """The clusters that `of_cell` numbers from 0. Cells with -1 belong to none."""
    total = of_cell.max() + 1
    count, points, bottom, covered, intruding, settled = np.zeros((6, total))
    middle = np.zeros((total, 2))
    top = np.full(total, -1e9)
    clearance_m = np.full(total, 1e9)
    votes = np.zeros((total, cells.votes.shape[1]))
    for cell, n in enumerate(of_cell):
        if n >= 0:
            count[n] += 1
            points[n] += cells.starts[cell + 1] - cells.starts[cell]
            middle[n, 0] += cells.spot[cell, 0]
            middle[n, 1] += cells.spot[cell, 1]
            bottom[n] += cells.bottom[cell]
            top[n] = max(top[n], cells.top[cell])
            clearance_m[n] = min(clearance_m[n], cells.clearance_m[cell])
            covered[n] += cells.covered[cell]
            intruding[n] += cells.intruding[cell]
            settled[n] += cells.settled[cell]
            for column in range(votes.shape[1]):
                votes[n, column] += cells.votes[cell, column]
    for n in range(total):
        per_cell = 1 / max(count[n], 1)
        per_point = 1 / max(points[n], 1)
        middle[n, 0] *= per_cell
        middle[n, 1] *= per_cell
        bottom[n] *= per_cell
        covered[n] *= per_cell
        intruding[n] *= per_point
        settled[n] *= per_point
        for column in range(votes.shape[1]):
            votes[n, column] *= per_point
    return Clusters(count, points, middle, bottom, top, clearance_m, covered, intruding, settled, votes)


@finite_kernel
def sampled(cells: Cells, of_cell: Ints) -> tuple[Floats, Array]:
    """Up to SAMPLES points of each cluster as (cluster, axis, sample), and how many each has.

    They spread evenly over its surface, however dense its points are, so that near and far things look alike.
    """
    total = of_cell.max() + 1
    wanted = np.empty(len(of_cell))
    all_wanted = np.zeros(total)
    for cell, n in enumerate(of_cell):
        if n >= 0:
            wanted[cell] = min(cells.starts[cell + 1] - cells.starts[cell], _SAMPLES_PER_SLICE * cells.slices[cell])
            all_wanted[n] += wanted[cell]

    samples = np.zeros((total, 3, SAMPLES), np.float32)
    count = np.zeros(total, np.int64)
    due = np.full(total, 0.5)
    for cell, n in enumerate(of_cell):
        if n >= 0:
            due[n] += wanted[cell] * min(SAMPLES / all_wanted[n], 1.0)
            taken = min(int(due[n]), SAMPLES) - count[n]
            points = cells.starts[cell + 1] - cells.starts[cell]
            phase = cell * _GOLDEN % 1
            for k in range(taken):
                row = cells.starts[cell] + min(int((k + phase) * points / taken), points - 1)
                for axis in range(3):
                    samples[n, axis, count[n] + k] = cells.xyz[row, axis]
            count[n] += taken
    return samples, count
