"""Each patch as a few statistics, which tell a rough surface from white noise on a smooth one.

None describes the spacing of the rays. A network that sees it learns its training sensors by heart.
"""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, in_parallel, inlined_kernel

_RANKS = 2, 6, 10, 15, 19  # Among a patch's 20 points.
_RATIOS = 4
_EXTENTS = 5
_MEASURES = 3
_RESIDUAL_DEVIATION = _RATIOS + 3  # Its column.
PATCH_CHANNELS = _RATIOS + _EXTENTS + _MEASURES * len(_RANKS)
_F = np.float32
_BLOCK = 64
_INDEX_BITS = 31  # A mask for the lowest five bits.
_NO_KEY = np.int32(2**31 - 1)
_TINY_M = _F(5e-4)
_TINY_M2 = 1e-6


def patch_statistics(offsets: Floats, threads: int = 1) -> Floats:
    """One row of statistics for each patch.

    A residual is a point's range above the plane that fits its patch. The columns are:

    - the residuals' correlation between neighbouring rays, their skew, and the plane's slopes to the side and up;
    - the deviation along the beam, left, up, of the residuals, and across the beam as a whole;
    - five quantiles each of the residuals' size, their steps between neighbouring rays, and their bends over three.
    """
    values = np.empty((PATCH_CHANNELS, len(offsets)), _F)
    in_parallel(_describe, len(offsets), threads, offsets, values)
    values[2:_RATIOS] = np.arcsinh(values[2:_RATIOS]) / 2
    values[_RATIOS:] = np.log(values[_RATIOS:] + _TINY_M) / 2 + 1.5
    return np.ascontiguousarray(values.T)


@finite_kernel
def _describe(start: int, stop: int, offsets: Floats, values: Floats) -> None:
    """Write some patches' statistics. They go in blocks, side by side, so that searches and sorts vectorise."""
    size = offsets.shape[1]
    rays = np.zeros((size, 2, _BLOCK), _F)
    residual = np.zeros((size, _BLOCK), _F)
    target = np.zeros((2, _BLOCK), _F)
    measures = np.zeros((_MEASURES, size, _BLOCK), _F)
    itself = np.zeros(_BLOCK, np.int32)
    closest = np.zeros(_BLOCK, np.int32)
    opposite = np.zeros(_BLOCK, np.int32)
    for first in range(start, stop, _BLOCK):
        lanes = min(_BLOCK, stop - first)
        for lane in range(lanes):
            _fit_plane(offsets, first + lane, lane, rays, residual, values)
        for i in range(size):
            itself[:] = i
            _nearest_ray(rays, rays[i], i, itself, closest)
            for lane in range(lanes):
                for axis in range(2):
                    target[axis, lane] = _F(2) * rays[i, axis, lane] - rays[closest[lane], axis, lane]
            _nearest_ray(rays, target, i, closest, opposite)
            for lane in range(lanes):
                own = residual[i, lane]
                one = residual[closest[lane], lane]
                other = residual[opposite[lane], lane]
                values[0, first + lane] += own * one / (size * values[_RESIDUAL_DEVIATION, first + lane] ** 2)
                measures[0, i, lane] = abs(own)
                measures[1, i, lane] = abs(own - one)
                measures[2, i, lane] = abs(own - _F(0.5) * (one + other))
        for kind in range(_MEASURES):
            _sort_lanes(measures[kind])
            for number, rank in enumerate(_RANKS):
                column = _RATIOS + _EXTENTS + kind * len(_RANKS) + number
                for lane in range(lanes):
                    values[column, first + lane] = measures[kind, rank, lane]


@inlined_kernel
def _fit_plane(offsets: Floats, patch: int, lane: int, rays: Floats, residual: Floats, values: Floats) -> None:
    """Fit a patch's range to left and up by least squares, and write its rays, residuals, ratios and extents.

    The fit also holds for points on one line.
    """
    size = offsets.shape[1]
    d = u = v = 0.0  # The means of the offsets away, to the left and up.
    dd = uu = uv = vv = du = dv = 0.0  # The sums of their products about these means.
    squares = cubes = 0.0
    for i in range(size):
        d += offsets[patch, i, 0]
        u += offsets[patch, i, 1]
        v += offsets[patch, i, 2]
    d /= size
    u /= size
    v /= size
    for i in range(size):
        away = offsets[patch, i, 0] - d
        left = offsets[patch, i, 1] - u
        up = offsets[patch, i, 2] - v
        dd += away * away
        uu += left * left
        vv += up * up
        uv += left * up
        du += away * left
        dv += away * up
    uu += size * _TINY_M2
    vv += size * _TINY_M2
    determinant = max(uu * vv - uv * uv, 1e-12)
    slope_left = (du * vv - dv * uv) / determinant
    slope_up = (dv * uu - du * uv) / determinant
    for i in range(size):
        rays[i, 0, lane] = offsets[patch, i, 1]
        rays[i, 1, lane] = offsets[patch, i, 2]
        rest = offsets[patch, i, 0] - d - slope_left * (rays[i, 0, lane] - u) - slope_up * (rays[i, 1, lane] - v)
        residual[i, lane] = rest
        squares += rest * rest
        cubes += rest * rest * rest
    squares += _TINY_M2
    for column, ratio in enumerate((0.0, cubes / (squares * np.sqrt(squares)), abs(slope_left), slope_up)):
        values[column, patch] = ratio
    for column, total in enumerate((dd, uu, vv, squares, np.sqrt(determinant))):
        values[_RATIOS + column, patch] = np.sqrt(total / size)


@inlined_kernel
def _nearest_ray(rays: Floats, target: Floats, point: int, barred: Ints, found: Ints) -> None:
    """Find in each lane which ray, other than `point` and the barred one, is nearest to the target.

    A ray's number replaces the lowest bits of its distance, so that one minimum finds both.
    """
    for lane in range(len(found)):
        found[lane] = _NO_KEY
    for j in range(len(rays)):
        if j == point:
            continue
        for lane in range(len(found)):
            bits = _distance_key(rays[j, 0, lane] - target[0, lane], rays[j, 1, lane] - target[1, lane])
            found[lane] = min(found[lane], _NO_KEY if barred[lane] == j else np.int32(bits & ~_INDEX_BITS | j))
    for lane in range(len(found)):
        found[lane] &= _INDEX_BITS


@finite_kernel
def _distance_key(left: np.float32, up: np.float32) -> np.int32:
    """The bits of the squared length. They sort as it does, and minima of integers vectorise."""
    return np.float32(left * left + up * up).view(np.int32)


@inlined_kernel
def _sort_lanes(values: Floats) -> None:
    """Sort each lane along the first axis. The order of comparisons is fixed, so all lanes go at once."""
    for last in range(1, len(values)):
        for i in range(last, 0, -1):
            lower = values[i - 1]
            upper = values[i]
            for lane in range(len(lower)):
                smaller = min(lower[lane], upper[lane])
                larger = max(lower[lane], upper[lane])
                lower[lane] = smaller
                upper[lane] = larger
