"""Single returns in mid-air, from a flake, a drop of spray or the rim of an antenna. Three together are never one."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.obstacles.pixels import Pixels

_F = np.float32
_WITHIN_M = _F(20)  # A speck's echo is too weak from further away.
_SAME_SURFACE_M = _F(0.1)
_SAME_SURFACE_SHARE = _F(0.03)  # Of the range.
_REACH_PIXELS = 2


@finite_kernel
def find_specks(points: Array, pixels: Pixels) -> Bools:
    """Which of the points are specks.

    A speck has no return beside it, and the beam below passes under it. So a post that is hit only once stays.
    """
    point, pixel, range_m = pixels
    holder = point.ravel()
    is_speck = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        i = points[n]
        if range_m[i] > _WITHIN_M:
            continue
        reach_m = _SAME_SURFACE_M + _SAME_SURFACE_SHARE * range_m[i]
        below = np.uint32(pixel[i] + point.shape[1])
        under = holder[below] if below < len(holder) else -1
        if under < 0 or range_m[np.uint32(under)] >= range_m[i] + reach_m:
            is_speck[n] = not _has_neighbour(i, reach_m, range_m, point, pixel[i])
    return is_speck


@inlined_kernel
def _has_neighbour(i: int, reach_m: float, range_m: Floats, point: Ints, pixel: int) -> bool:
    """Whether another return near the pixel has about the same range. The own row is the likeliest, and comes first."""
    rows, columns = point.shape
    own_row = np.int64(np.uint32(pixel) // np.uint32(columns))
    own_column = pixel - own_row * columns
    for row in (own_row, own_row - 1, own_row + 1, own_row - 2, own_row + 2):
        if not 0 <= row < rows:
            continue
        for column in range(own_column - _REACH_PIXELS, own_column + _REACH_PIXELS + 1):
            j = point[row, column if column < columns else column - columns]
            if j >= 0 and j != i and abs(range_m[j] - range_m[i]) < reach_m:
                return True
    return False
