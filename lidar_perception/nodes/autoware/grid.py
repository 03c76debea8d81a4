"""The map as Autoware's occupancy grid.

Its planners take the grid's origin for `map` coordinates, and the grid_map library refuses an origin that is turned.
They read a cell as the chance that it is occupied, so a ground's cost has no place there. Their search for occlusions
works only on a square grid.
"""

from itertools import product
from typing import Any

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles
from lidar_perception.core.poses import inverse
from lidar_perception.io.driving_messages import grid_message
from lidar_perception.nodes.autoware.frames import Frame
from lidar_perception.stages.map import LETHAL, UNKNOWN, Map

_UNKNOWN = 50
_OCCUPIED = 100
_SLIVER = 0.01  # A smaller overlap, as a share of a cell's side, is a rounding error.
_NEAREST_OLD_CELL = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP


def occupancy_grid(kept: Map, frame: Frame, stamp_ns: int) -> Any:
    """An OccupancyGrid along the axes of `frame`, with 0 for ground, 50 for unknown and 100 for lethal."""
    corner_in_frame = frame.cloud_in_frame @ inverse(kept.cloud_in_frame) @ kept.corner_in_frame
    occupancy = np.zeros(kept.cells.shape, np.uint8)
    occupancy[kept.cells == UNKNOWN] = _UNKNOWN
    occupancy[kept.cells == LETHAL] = _OCCUPIED
    cells, first_cell = _along_axes(occupancy, corner_in_frame[:2, :2], corner_in_frame[:2, 3] / kept.cell_m)
    origin = np.eye(4)
    origin[:2, 3] = first_cell * kept.cell_m
    origin[2, 3] = frame.cloud_in_frame[2, 3]
    return grid_message(cells.view(np.int8), kept.cell_m, origin, stamp_ns, frame.name)


def _along_axes(cells: Bytes, turn: Doubles, corner: Doubles) -> tuple[Array, Doubles]:
    """Cells that lie turned about `corner`, drawn anew on whole coordinates, and the new corner. The unit is a cell.

    A new cell takes the worst of all old ones in its bounding box, so nothing that is occupied or unknown gets free.
    """
    rows, columns = cells.shape
    own_outline = np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]])
    outline = own_outline @ turn.T + corner
    first = np.floor(outline.min(axis=0) + _SLIVER)
    if np.abs(outline - first - own_outline).max() < _SLIVER:
        return cells, first
    side = int(np.ceil((outline - first).max() - _SLIVER))
    new_to_old = np.linalg.inv(turn)
    first_centre = new_to_old @ (first + 0.5 - corner) - 0.5  # OpenCV counts from a pixel's centre.
    reach = np.abs(new_to_old).sum(axis=1) / 2 - _SLIVER
    worst = np.zeros((side, side), np.uint8)
    for direction in product((-1, 0, 1), repeat=2):
        warp = np.column_stack([new_to_old, first_centre + reach * direction])
        sampled = cv2.warpAffine(cells, warp, (side, side), flags=_NEAREST_OLD_CELL, borderValue=(_UNKNOWN,))
        np.maximum(worst, sampled, out=worst)
    return worst, first
