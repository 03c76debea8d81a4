"""The lie of the land, which is taken out of the heights so that a street on a hill looks like a level one."""

import cv2
import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, where
from lidar_perception.kernels.simd_memory import store_within
from lidar_perception.stages.segmentation.overhead import GROUND_SIDE, ground_under, pixels
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

_CELL_M = 2
_SIDE = GROUND_SIDE // _CELL_M
_WALKED_COLUMNS = 256  # At least so many of the image's columns are followed.

# Two returns of a column make a step once they lie this far apart, along the ground or in height.
_LEAST_RUN_M = 0.5
_LEAST_RISE_M = 0.15
_STEEPEST_GRADE = 0.3
_MOST_SURPRISE_M = 1.0  # How far a long step may end from where the grade so far would lead.
_GRADE_MEMORY_M = 3.0
# Behind an obstacle, ground must go on as it did before, within this height and this share of the way.
_RESUMING_M = 0.2
_RESUMING_GRADE = 0.04

# The blurs that smooth the ground and carry it into its gaps, as a deviation in cells and a weight.
_BLURS = ((0.8, 1.0), (2.5, 0.03), (7.0, 0.001))
_LEVEL_WEIGHT = 1e-6  # Far from all ground, the land is level.


def flatten(planes: Floats) -> None:
    """Make the plane Z count from the smoothed local ground. It is so smooth that kerbs stay."""
    sums = _ground_sums(planes)
    blurred = sum(weight * cv2.GaussianBlur(sums, (0, 0), cells) for cells, weight in _BLURS)
    heights_m, weights = np.moveaxis(np.asarray(blurred), -1, 0)
    land_m = heights_m / (weights + _LEVEL_WEIGHT)
    _subtract(planes, np.asarray(cv2.resize(land_m, (GROUND_SIDE, GROUND_SIDE)), np.float32))


@finite_kernel
def _ground_sums(planes: Floats) -> Floats:
    """For each cell, the mean height of its ground and a weight of 1, or two zeros.

    Each column is followed outwards from below the sensor. A return is ground if a gentle step leads on from it, and
    either a gentle step led to it from ground, or it lies where the ground was heading before an obstacle.
    """
    sums = np.zeros((_SIDE, _SIDE, 2), np.float32)
    rows, columns = planes.shape[1:]
    for column in range(0, columns, max(columns // _WALKED_COLUMNS, 1)):
        ground_way_m = ground_z = grade = 0.0
        last_x = last_y = last_z = last_way_m = 0.0
        is_reached = True
        for row in range(rows - 1, -1, -1):
            x, y, z = planes[X, row, column], planes[Y, row, column], planes[Z, row, column]
            way_m = np.sqrt(x * x + y * y)
            run_m = way_m - last_way_m
            rise_m = z - last_z
            if planes[RANGE, row, column] <= 0 or (run_m < _LEAST_RUN_M and abs(rise_m) < _LEAST_RISE_M):
                continue
            is_gentle = abs(rise_m) < _STEEPEST_GRADE * run_m and abs(rise_m - grade * run_m) < _MOST_SURPRISE_M
            gap_m = last_way_m - ground_way_m
            resumes = abs(last_z - ground_z - grade * gap_m) < _RESUMING_M + _RESUMING_GRADE * gap_m
            is_reached = is_gentle and (is_reached or resumes)
            if is_reached:
                if gap_m > 0:
                    grade += (last_z - ground_z - grade * gap_m) / (gap_m + _GRADE_MEMORY_M)
                ground_way_m = last_way_m
                ground_z = last_z
                i = last_x / _CELL_M + _SIDE / 2
                j = last_y / _CELL_M + _SIDE / 2
                if 0 <= i < _SIDE and 0 <= j < _SIDE:
                    sums[int(i), int(j), 0] += last_z
                    sums[int(i), int(j), 1] += 1
            last_x, last_y, last_z, last_way_m = x, y, z, way_m
    for i in range(_SIDE):
        for j in range(_SIDE):
            if sums[i, j, 1]:
                sums[i, j, 0] /= sums[i, j, 1]
                sums[i, j, 1] = 1
    return sums


@finite_kernel
def _subtract(planes: Floats, land_m: Floats) -> None:
    for row in range(planes.shape[1]):
        for c in range(0, planes.shape[2], SIMD_WIDTH):
            x, y, z, distance = pixels(planes, row, c)
            store_within(planes, (Z, row, c), where(distance > 0, z - ground_under(land_m, x, y), 0))
