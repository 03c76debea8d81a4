"""For each pixel, a near pixel of the sweep before: nearly always the nearest, at a fraction of a k-d tree's cost."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, in_parallel, inlined_kernel

FAR_M = np.float32(1e5)  # Where a pixel without a return lies.
_F = np.float32
_FINE, _COARSE = range(2)
_FINE_CELLS_PER_M = _F(1 / 0.12)
_COARSE_CELLS_PER_M = _F(1 / 0.4)
_ORIGIN_CELL = _F(2**15)  # It keeps cell numbers positive, so that cutting off their fraction rounds down.
_SLOTS = 2**18
_LONGEST_WALK_PIXELS = 4
_NEAR_ENOUGH_M = _F(0.05)
_BLOCK_PIXELS = 1024  # Each block starts its search anew, so that the result does not depend on the number of threads.


@finite_kernel
def pixel_points(xyz: Floats, point: Ints) -> Floats:
    """The x, y and z of each pixel of a flat image of point numbers. A pixel without a return lies at FAR_M."""
    points = np.empty((len(point), 3), np.float32)
    for pixel in range(len(point)):
        for axis in range(3):
            points[pixel, axis] = xyz[np.uint32(point[pixel]), axis] if point[pixel] >= 0 else FAR_M
    return points


def match_pixels(now: Floats, before: Floats, threads: int = 1) -> tuple[Ints, Floats]:
    """Each pixel's match in `before`, which is in the same frame, and the squared distance to it."""
    match = np.empty(len(now), np.int32)
    gap_m2 = np.empty(len(now), np.float32)
    blocks = -(-len(now) // _BLOCK_PIXELS)
    in_parallel(_match_blocks, blocks, threads, now, before, _hashed(before), match, gap_m2)
    return match, gap_m2


@inlined_kernel
def _slot(points: Floats, i: int, cells_per_m: np.float32) -> int:
    """The hash of a point's voxel."""
    x = np.int64(points[i, 0] * cells_per_m + _ORIGIN_CELL)
    y = np.int64(points[i, 1] * cells_per_m + _ORIGIN_CELL)
    z = np.int64(points[i, 2] * cells_per_m + _ORIGIN_CELL)
    return int((x + 613 * y + 100_003 * z) & (_SLOTS - 1))


@inlined_kernel
def _squared_gap(now: Floats, i: int, before: Floats, j: int) -> np.float32:
    own = np.uint32(i)
    other = np.uint32(j)
    x = now[own, 0] - before[other, 0]
    y = now[own, 1] - before[other, 1]
    z = now[own, 2] - before[other, 2]
    return _F(x * x + y * y + z * z)


@finite_kernel
def _hashed(points: Floats) -> Ints:
    """One pixel for each fine and each coarse voxel. Where voxels share a slot, the distance tells them apart."""
    table = np.zeros((2, _SLOTS), np.int32)
    for i in range(len(points)):
        table[_FINE, _slot(points, i, _FINE_CELLS_PER_M)] = i
        table[_COARSE, _slot(points, i, _COARSE_CELLS_PER_M)] = i
    return table


@finite_kernel
def _match_blocks(start: int, stop: int, now: Floats, before: Floats, table: Ints, match: Ints, gap_m2: Floats) -> None:
    """Match the pixels of some blocks.

    The first guess is the pixel after the left neighbour's match. Unless that is near enough, the search takes the
    best of it and of two voxels' pixels, and walks from there along the beam while that gets nearer.
    """
    last = len(before) - 1
    best = 0
    for i in range(start * _BLOCK_PIXELS, min(stop * _BLOCK_PIXELS, len(now))):
        best = min(best + 1, last) if i % _BLOCK_PIXELS else 0
        match[i] = best
        gap_m2[i] = FAR_M
        if now[i, 0] == FAR_M:
            continue
        least = _squared_gap(now, i, before, best)
        if least < _NEAR_ENOUGH_M * _NEAR_ENOUGH_M:
            gap_m2[i] = least
            continue
        in_fine_voxel = table[_FINE, _slot(now, i, _FINE_CELLS_PER_M)]
        in_coarse_voxel = table[_COARSE, _slot(now, i, _COARSE_CELLS_PER_M)]
        for j in (in_fine_voxel, in_coarse_voxel):
            gap = _squared_gap(now, i, before, j)
            best = j if gap < least else best
            least = min(gap, least)
        for _ in range(_LONGEST_WALK_PIXELS):
            left = max(best - 1, 0)
            right = min(best + 1, last)
            to_left = _squared_gap(now, i, before, left)
            to_right = _squared_gap(now, i, before, right)
            if min(to_left, to_right) >= least:
                break
            best = left if to_left < to_right else right
            least = min(to_left, to_right)
        match[i] = best
        gap_m2[i] = least
