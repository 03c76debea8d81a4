"""Points of people and vehicles, joined into clusters as seen from above.

The points are sorted into the cells of a level grid about the LiDAR. Each cell takes the group of most of its points:
static, slim (people and two-wheelers) or wide (vehicles). Nearby cells of one group form a cluster.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats, Ints
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel, kernel
from lidar_perception.stages.obstacles import OBSTACLE

STATIC, SLIM, WIDE = range(3)
GROUPS = np.where(WITHIN[:, Label.DYNAMIC_OBSTACLE], WIDE, STATIC).astype(np.uint8)  # The group of each class.
GROUPS[WITHIN[:, Label.HUMAN] | WITHIN[:, Label.TWO_WHEELER]] = SLIM

_CELL_M = 0.25
_REACH_M = 80.0
_HIGHEST_M = np.float32(4.5)
_MARGIN_CELLS = 8  # An empty border, so that looking at a cell's neighbours needs no check of bounds.
_SIDE_CELLS = int(2 * _REACH_M / _CELL_M) + 2 * _MARGIN_CELLS
_CELLS_PER_M = np.float32(1 / _CELL_M)
_MIDDLE_CELL = np.float32(_SIDE_CELLS / 2)
_MOST_CELLS = 2**16

# By group: how far apart two cells of one cluster may lie, and how much that grows with each metre of range.
_LINK_M = (0.0, 0.35, 0.5)
_LINK_PER_M = (0.0, 0.004, 0.012)


class Clusters(NamedTuple):
    """The clusters of one sweep. A spot is the mean position of the points in one cell."""

    total: int
    points: Array  # The indices of the sweep's points that lie in a cluster.
    of_point: Ints  # The cluster of each of those points.
    spots: Floats  # (spot, x and y)
    of_spot: Ints  # The cluster of each spot, or -1.


@kernel
def find_clusters(role: Bytes, x: Floats, y: Floats, above_m: Floats, label: Bytes, groups: Bytes) -> Clusters:
    """Cluster the obstacles that can move. `groups` has each label's group. A cell takes all of its points along.

    Few of the grid's places hold anything that can move. Only those become cells, numbered from 1 in `cell_at`, so
    that all else works on short arrays. Place 0 and cell 0 stand for none.
    """
    place_of = np.empty(len(role), np.uint32)
    for i in range(len(role)):
        on_grid = (role[i] >= OBSTACLE) & (max(abs(x[i]), abs(y[i])) < _REACH_M) & (above_m[i] < _HIGHEST_M)
        row = np.int32(y[i] * _CELLS_PER_M + _MIDDLE_CELL)
        column = np.int32(x[i] * _CELLS_PER_M + _MIDDLE_CELL)
        place_of[i] = row * np.int32(_SIDE_CELLS) + column if on_grid else 0

    cell_at = np.zeros(_SIDE_CELLS * _SIDE_CELLS, np.uint16)
    place_of_cell = np.empty(_MOST_CELLS, np.uint32)
    cells = 1
    for i in range(len(role)):
        if groups[label[i]] != STATIC and place_of[i] and cell_at[place_of[i]] == 0 and cells < _MOST_CELLS:
            cell_at[place_of[i]] = cells
            place_of_cell[cells] = place_of[i]
            cells += 1

    votes = np.zeros((cells, 3), np.int32)
    spots = np.zeros((cells, 2), np.float32)
    points = np.empty(len(role), np.uint32)
    in_cells = 0
    for i in range(len(role)):
        cell = cell_at[place_of[i]]
        if cell and (role[i] == OBSTACLE or groups[label[i]] != STATIC):
            votes[cell, groups[label[i]]] += 1
            spots[cell, 0] += x[i]
            spots[cell, 1] += y[i]
            points[in_cells] = i
            in_cells += 1

    group = np.full(cells, STATIC, np.uint8)
    for cell in range(1, cells):
        static = votes[cell, STATIC]
        slim = votes[cell, SLIM]
        wide = votes[cell, WIDE]
        if static <= 2 * (slim + wide):
            group[cell] = SLIM if slim > wide else WIDE
        for axis in range(2):
            spots[cell, axis] /= static + slim + wide

    cluster, total = _link(cell_at, place_of_cell, spots, group)
    of_point = np.empty(in_cells, np.int32)
    kept = 0
    for n in range(in_cells):  # A point without a cluster is overwritten by the next, which spares a branch.
        i = points[n]
        points[kept] = i
        of_point[kept] = cluster[cell_at[place_of[i]]]
        kept += of_point[kept] >= 0
    return Clusters(total, points[:kept], of_point[:kept], spots, cluster)


@finite_kernel
def _link(cell_at: Array, place_of_cell: Array, spots: Floats, group: Bytes) -> tuple[Ints, int]:
    """Each cell's cluster or -1, and the number of clusters, by union-find. Far cells link further, being sparser."""
    parent = np.arange(len(group))
    for cell in range(len(group)):
        if group[cell] == STATIC:
            continue
        x = spots[cell, 0]
        y = spots[cell, 1]
        link_m = _LINK_M[group[cell]] + _LINK_PER_M[group[cell]] * np.sqrt(x * x + y * y)
        reach = min(int(link_m / _CELL_M) + 1, _MARGIN_CELLS - 1)
        for row in range(reach + 1):  # Half of the neighbourhood is enough, since links go both ways.
            for column in range(-reach if row else 1, reach + 1):
                other = cell_at[np.uint32(np.int64(place_of_cell[cell]) + row * _SIDE_CELLS + column)]
                if group[other] == group[cell] and (spots[other, 0] - x) ** 2 + (spots[other, 1] - y) ** 2 < link_m**2:
                    own_root = _root(parent, cell)
                    other_root = _root(parent, parent[other])
                    parent[max(own_root, other_root)] = min(own_root, other_root)

    cluster = np.full(len(group), -1, np.int32)
    total = 0
    for cell in range(len(group)):  # A root is the first cell of its cluster, so it gets its number before the others.
        if group[cell] != STATIC:
            root = _root(parent, cell)
            cluster[cell] = total if root == cell else cluster[root]
            total += root == cell
    return cluster, total


@inlined_kernel
def _root(parent: Array, cell: int) -> int:
    """The root of a cell's tree. The path to it is halved on the way."""
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell
