"""A sweep's points, placed in the map."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.map.cells import Square
from lidar_perception.stages.obstacles import Obstacles

_F = np.float32
_FARTHEST_M = _F(1e6)  # A corrupt point may lie so far away that its square would overflow.


class Points(NamedTuple):
    """By point, in metres from the map's corner. `cell` is -1 outside the map. No-returns lie at the corner."""

    x: Floats
    y: Floats
    z: Floats
    cell: Ints


def place_points(obstacles: Obstacles, ground_to_map: Doubles, square: Square) -> Points:
    """The points in the map. `ground_to_map` is the 3 x 4 transform from the frame that `obstacles` has them in."""
    x, y, z = np.empty((3, len(obstacles.x)), _F)
    points = Points(x, y, z, np.empty(len(x), np.int32))
    _place(obstacles.x, obstacles.y, obstacles.z, obstacles.distance_m, ground_to_map.astype(_F), square, points)
    return points


@kernel
def _place(x: Floats, y: Floats, z: Floats, distance_m: Floats, matrix: Floats, square: Square, out: Points) -> None:
    """Each axis has a loop of its own, since the compiler vectorises only loops with few arrays."""
    for axis, placed in enumerate((out.x, out.y, out.z)):
        by_x, by_y, by_z, offset = matrix[axis]
        for i in range(len(x)):
            value = by_x * x[i] + by_y * y[i] + by_z * z[i] + offset
            placed[i] = min(max(value, -_FARTHEST_M), _FARTHEST_M) if distance_m[i] >= 0 else _F(0)
    cells_per_m = _F(1) / square.cell_m
    side = _F(square.side)
    placed_x = out.x
    placed_y = out.y
    cell = out.cell
    for i in range(len(x)):
        column = placed_x[i] * cells_per_m
        row = placed_y[i] * cells_per_m
        is_inside = (column > 0) & (column < side) & (row > 0) & (row < side)
        cell[i] = np.int32(row) * np.int32(square.side) + np.int32(column) if is_inside else np.int32(-1)
