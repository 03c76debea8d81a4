"""How high points lie above the ground, without a model of it."""

import numpy as np
from scipy import ndimage

from lidar_perception.core.arrays import Floats

_CELL_M = 0.25
_REACH_M = 60  # Points beyond it share the outermost cells.
_SIDE = round(2 * _REACH_M / _CELL_M)


def height_over_ground(xyz: Floats, radius_m: float) -> Floats:
    """Each point's height above the lowest one within about `radius_m`. The points must be finite, with z up."""
    row, column = np.clip((xyz[:, :2] + _REACH_M) / _CELL_M, 0, _SIDE - 1).astype(np.int32).T
    cell = row * _SIDE + column
    lowest = np.full(_SIDE**2, np.inf, np.float32)
    np.minimum.at(lowest, cell, xyz[:, 2])
    around = ndimage.minimum_filter(lowest.reshape(_SIDE, _SIDE), 2 * round(radius_m / _CELL_M) + 1)
    return np.asarray(xyz[:, 2] - around.ravel()[cell])
