"""The sweep seen from above: maps of the ground, and of the objects that stand on it."""

from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector, bits, first_set, floor, lane_numbers, where
from lidar_perception.kernels.simd_memory import gather, load_within, new_vectors, store
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

_F = np.float32
_MAP_REACH_M = 64
_FINE_CELLS_PER_M = 2.5
GROUND_SIDE = 2 * _MAP_REACH_M + 2
_FINE_SIDE = int(2 * _MAP_REACH_M * _FINE_CELLS_PER_M)
_GROUND_SLOPE = _F(0.06)
_ROAD_SLOPE = _F(0.02)
_UNKNOWN_M = _F(1000)
# What stands is looked for above grass and below branches, so that neither joins two objects.
_LOWEST_BODY_M = 0.45
_HIGHEST_BODY_M = 2.0
# Reflections appear under the ground, either alone or far below the plane, so ground must be neither.
_MOST_JITTER_M = 0.06
_DEEPEST_GROUND_M = 0.3
_DEEPEST_GROUND_SLOPE = 0.06


class OverheadMaps(NamedTuple):
    """Bird's-eye maps in metres. `ground` and `road` have a cell per metre, and the others are on the fine grid.

    An object is a group of touching cells in which something stands.
    """

    ground: Floats
    road: Floats  # It rises more slowly than `ground`, so it stays under a wide sidewalk.
    top: Floats  # The height of the highest return.
    length: Floats  # The length of the object in the cell, or 0.
    clearance: Floats  # The way to the nearest object. Within an object, the negative of its width.


def overhead_maps(planes: Floats) -> OverheadMaps:
    """The maps of one sweep's planes."""
    lowest, top = _height_maps(planes)
    ground = _envelope(lowest, _GROUND_SLOPE)
    stands = _standing(planes, ground)
    count, objects = cv2.connectedComponents(stands, connectivity=8)
    cells_away = cv2.distanceTransform(1 - stands, cv2.DIST_L2, 5).ravel()
    clearance = np.asarray(np.minimum(cells_away, _FINE_SIDE) / _FINE_CELLS_PER_M, np.float32)
    length = _measure(np.asarray(objects, np.int32), count, clearance)
    return OverheadMaps(ground, _envelope(lowest, _ROAD_SLOPE), top, length, clearance)


@inlined_kernel
def _place(coordinate: Vector, cells_per_m: float) -> Vector:
    """A coordinate in cells from the map's edge. What lies beyond the map is put on its edge."""
    return min(max(coordinate + _MAP_REACH_M, 0), 2 * _MAP_REACH_M - 0.01) * cells_per_m


@inlined_kernel
def fine_cell(x: Vector, y: Vector) -> Vector:
    """The flat index of each point's cell on the fine grid."""
    return floor(_place(x, _FINE_CELLS_PER_M)) * _FINE_SIDE + floor(_place(y, _FINE_CELLS_PER_M))


@inlined_kernel
def pixels(planes: Floats, row: int, c: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The x, y, z and range of one row's pixels, from column `c` on."""
    return (
        load_within(planes, (X, row, c)),
        load_within(planes, (Y, row, c)),
        load_within(planes, (Z, row, c)),
        load_within(planes, (RANGE, row, c)),
    )


@finite_kernel
def _height_maps(planes: Floats) -> tuple[Floats, Floats]:
    """Bird's-eye maps of the lowest return, a metre per cell, and of the highest, on the fine grid."""
    side = GROUND_SIDE
    rows, columns = planes.shape[1:]
    held = new_vectors(4)  # Cells are computed as vectors, but written lane by lane, since lanes may share a cell.
    lowest = np.full(side * side, _UNKNOWN_M)
    top = np.full(_FINE_SIDE * _FINE_SIDE, -_UNKNOWN_M)
    for row in range(rows):
        for c in range(0, columns, SIMD_WIDTH):
            x, y, z, distance = pixels(planes, row, c)
            jitter = abs(load_within(planes, (Z, row, c - 1)) - z) + abs(load_within(planes, (Z, row, c + 1)) - z)
            has_neighbours = (lane_numbers() > -c) & (lane_numbers() < columns - 1 - c)
            steady = has_neighbours & (jitter < _MOST_JITTER_M)
            plausible = z > -_DEEPEST_GROUND_M - _DEEPEST_GROUND_SLOPE * distance
            store(held, 0, fine_cell(x, y))
            store(held, 1, where(distance > 0, z, -_UNKNOWN_M))
            store(held, 2, floor(_place(x, 1.0) + 0.5) * side + floor(_place(y, 1.0) + 0.5))
            store(held, 3, where((distance > 0) & steady & plausible, z, _UNKNOWN_M))
            for lane in range(SIMD_WIDTH):
                fine = np.uint32(held[0, lane])
                coarse = np.uint32(held[2, lane])
                top[fine] = max(top[fine], held[1, lane])
                lowest[coarse] = min(lowest[coarse], held[3, lane])
    return lowest.reshape(side, side), top


@finite_kernel
def _envelope(lowest: Floats, slope: np.float32) -> Floats:
    """The highest surface below `lowest` that rises no faster than `slope`, which carries it under objects."""
    ground = lowest.copy()
    side = len(lowest)
    for _ in range(2):  # Once along each axis, with a transposition after each.
        for i in range(1, side):
            for j in range(side):
                ground[i, j] = min(ground[i, j], ground[i - 1, j] + slope)
        for i in range(side - 2, -1, -1):
            for j in range(side):
                ground[i, j] = min(ground[i, j], ground[i + 1, j] + slope)
        ground = ground.T.copy()
    return ground


@inlined_kernel
def ground_under(ground: Floats, x: Vector, y: Vector) -> Vector:
    """The height of a ground map under each point, interpolated between four cells."""
    u = _place(x, 1.0)
    v = _place(y, 1.0)
    cell = floor(u) * GROUND_SIDE + floor(v)
    along = u - floor(u)
    across = v - floor(v)
    near = gather(ground, cell)
    far = gather(ground, cell + GROUND_SIDE)
    near += across * (gather(ground, cell + 1) - near)
    far += across * (gather(ground, cell + (GROUND_SIDE + 1)) - far)
    return near + along * (far - near)


@finite_kernel
def _standing(planes: Floats, ground: Floats) -> Bytes:
    """The fine cells with a return at the height of a body."""
    stands = np.zeros(_FINE_SIDE**2, np.uint8)
    held = new_vectors(1)
    for row in range(planes.shape[1]):
        for c in range(0, planes.shape[2], SIMD_WIDTH):
            x, y, z, distance = pixels(planes, row, c)
            height = z - ground_under(ground, x, y)
            store(held, 0, fine_cell(x, y))
            lanes = bits((distance > 0) & (height > _LOWEST_BODY_M) & (height < _HIGHEST_BODY_M))
            while lanes:
                stands[np.uint32(held[0, first_set(lanes)])] = 1
                lanes &= lanes - 1
    return stands.reshape(_FINE_SIDE, _FINE_SIDE)


@finite_kernel
def _measure(objects: Ints, count: int, clearance: Floats) -> Floats:
    """The length of the object in each cell. Widths go into `clearance`.

    Both are those of the rectangle with the same second moments.
    """
    sums = np.zeros((count, 6))
    flat = objects.ravel()
    members = np.flatnonzero(flat)
    for cell in members:
        i = float(cell // _FINE_SIDE)
        j = float(cell % _FINE_SIDE)
        for k, value in enumerate((1.0, i, j, i * i, j * j, i * j)):
            sums[flat[cell], k] += value
    length = np.zeros(len(flat), np.float32)
    for cell in members:
        own = flat[cell]
        n = sums[own, 0]
        i = sums[own, 1] / n
        j = sums[own, 2] / n
        ii = sums[own, 3] / n - i * i
        jj = sums[own, 4] / n - j * j
        ij = sums[own, 5] / n - i * j
        # The covariance has the eigenvalues (ii + jj ± gap) / 2, and a side of s cells has the variance (s² - 1) / 12.
        gap = np.sqrt((ii - jj) ** 2 + 4 * ij * ij)
        length[cell] = np.sqrt(6 * (ii + jj + gap) + 1) / _FINE_CELLS_PER_M
        clearance[cell] = -np.sqrt(6 * (ii + jj - gap) + 1) / _FINE_CELLS_PER_M
    return length
