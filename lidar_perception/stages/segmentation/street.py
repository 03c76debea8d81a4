"""Which way the street runs, found from the points, since a cloud's axes may point anywhere."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

_NEAREST_M = 3
_REACH_M = 40
_SIDE = 2 * _REACH_M  # In cells of one metre.
_COLUMN_STEP = 3
_DOUBT = 0.03  # A line whose score is lower by this much is e times less likely.
_ANGLES = np.radians(np.arange(0, 180, 3))
_LANE_M = 2.5  # To either side of the sensor.
_LOWEST_STANDING_M = 0.3
_HIGHEST_STANDING_M = 2.5
_HIGHEST_FLAT_M = 1
_MOST_FLAT_SLOPE_SQUARED = 0.02
# The bits of a cell.
_FLAT = 1
_STANDING = 2


def street_direction(planes: Floats) -> complex:
    """The line through the sensor that has most ground on it, and beside which most things stand in rows.

    A line at the angle a is exp(2ia). The result is a mean over the likely lines, so it shrinks where there is doubt.
    """
    beside, clear = _evidence(planes, np.cos(_ANGLES), np.sin(_ANGLES))
    lined = (beside * beside).sum(axis=1)
    score = lined / max(lined.max(), 1e-9) + clear / max(np.abs(clear).max(), 1e-9)
    odds = np.exp((score - score.max()) / _DOUBT)
    return complex(odds @ np.exp(2j * _ANGLES) / odds.sum())


@finite_kernel
def _evidence(planes: Floats, cos: Doubles, sin: Doubles) -> tuple[Doubles, Doubles]:
    """For each line, a histogram of how far beside it things stand, and how clear the lane along it is."""
    cells = np.zeros((_SIDE, _SIDE), np.uint8)
    _mark_cells(planes, cells)
    beside = np.zeros((len(cos), _SIDE + 4))
    clear = np.zeros(len(cos))
    for i in range(_SIDE):
        for j in range(_SIDE):
            if not cells[i, j]:
                continue
            stands = cells[i, j] >= _STANDING
            for k in range(len(cos)):
                across = cos[k] * (j + 0.5 - _REACH_M) - sin[k] * (i + 0.5 - _REACH_M)
                clear[k] += max(1 - abs(across) / _LANE_M, 0.0) * (-1.0 if stands else 1.0)
                if stands:
                    place = across + _REACH_M + 1
                    beside[k, int(place)] += 1 - place % 1
                    beside[k, int(place) + 1] += place % 1
    return beside, clear


@inlined_kernel
def _mark_cells(planes: Floats, cells: Bytes) -> None:
    """Mark the cells that have flat ground or something standing, by the slope between neighbouring beams."""
    for row in range(planes.shape[1] - 1):
        for c in range(0, planes.shape[2], _COLUMN_STEP):
            x, y, z = planes[X, row, c], planes[Y, row, c], planes[Z, row, c]
            both_return = min(planes[RANGE, row, c], planes[RANGE, row + 1, c]) > 0
            if not (both_return and _NEAREST_M**2 < x * x + y * y < (_REACH_M - 1) ** 2):
                continue
            run_m2 = (x - planes[X, row + 1, c]) ** 2 + (y - planes[Y, row + 1, c]) ** 2
            rise_m = z - planes[Z, row + 1, c]
            cell = int(x + _REACH_M), int(y + _REACH_M)
            if rise_m * rise_m > run_m2 and _LOWEST_STANDING_M < z < _HIGHEST_STANDING_M:
                cells[cell] |= _STANDING
            elif rise_m * rise_m < _MOST_FLAT_SLOPE_SQUARED * run_m2 and z < _HIGHEST_FLAT_M:
                cells[cell] |= _FLAT
