"""A range image as planes of numbers, from which the networks' inputs are made."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.core.poses import transformed_vectors
from lidar_perception.kernels.jit import finite_kernel, in_parallel, kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, where
from lidar_perception.kernels.simd_memory import load_within, store_within

X, Y, Z, RANGE, INTENSITY = range(5)
_PLANES = 5
_F = np.float32
# The pixels on both sides of a gap lie on one surface if their ranges differ by less than this share.
_SAME_SURFACE_IN_ROW = 0.05
_SAME_SURFACE_IN_COLUMN = 0.25


def relative_intensity(intensity: Floats | None, point: Ints) -> Floats:
    """Each pixel's intensity over the image's mean, which frees it from the driver's scale. 1 if there is none."""
    return np.ones(point.shape, np.float32) if intensity is None else _over_mean(intensity, point)


@kernel
def _over_mean(intensity: Floats, point: Ints) -> Floats:
    image = np.zeros(point.shape, np.float32)
    total = 0.0
    count = 0
    for row in range(point.shape[0]):
        for column in range(point.shape[1]):
            if point[row, column] >= 0:
                count += 1
                if 0 < intensity[point[row, column]] < 1e20:  # This also leaves out NaN and infinity.
                    image[row, column] = intensity[point[row, column]]
                    total += image[row, column]
    return image * _F(count / total) if total > 1e-20 else np.ones_like(image)


def gather_planes(
    point: Ints, xyz: Floats, cloud_to_level: Floats, range_m: Floats, intensity: Floats, threads: int = 1
) -> Floats:
    """The planes X, Y, Z, RANGE and INTENSITY, with zeros where there is no return. `cloud_to_level` is 3 x 4."""
    planes = np.empty((_PLANES, *point.shape), np.float32)
    in_parallel(_gather_rows, len(point), threads, point, xyz, cloud_to_level, range_m, intensity, planes)
    return planes


@kernel
def _gather_rows(
    start: int,
    stop: int,
    point: Ints,
    xyz: Floats,
    cloud_to_level: Floats,
    range_m: Floats,
    intensity: Floats,
    planes: Floats,
) -> None:
    """Fill some rows: first gather their points one by one, and then turn them level in vectors."""
    for row in range(max(start, 0), stop):
        for column in range(point.shape[1]):
            seen = point[row, column] >= 0
            i = np.uint32(point[row, column])
            for axis in range(3):
                planes[axis, row, column] = xyz[i, axis] if seen else _F(0)
            planes[RANGE, row, column] = range_m[i] if seen else _F(0)
            planes[INTENSITY, row, column] = intensity[row, column] if seen else _F(0)
        for c in range(0, point.shape[1], SIMD_WIDTH):
            x = load_within(planes, (X, row, c))
            y = load_within(planes, (Y, row, c))
            z = load_within(planes, (Z, row, c))
            returns = load_within(planes, (RANGE, row, c)) > 0
            for axis, values in enumerate(transformed_vectors(cloud_to_level, x, y, z)):
                store_within(planes, (axis, row, c), where(returns, values, 0))


@finite_kernel
def fill_gaps(planes: Floats) -> None:
    """Close single empty pixels within a surface. Most come from the raster, which differs between sensors."""
    rows, columns = planes.shape[1:]
    for down, right in ((0, 1), (1, 0)):
        tolerance = _SAME_SURFACE_IN_COLUMN if down else _SAME_SURFACE_IN_ROW
        for row in range(down, rows - down):
            for column in range(right, columns - right):
                if planes[RANGE, row, column] > 0:
                    continue
                before = planes[RANGE, row - down, column - right]
                after = planes[RANGE, row + down, column + right]
                if abs(before - after) < tolerance * min(before, after):
                    for plane in range(_PLANES):
                        sides = planes[plane, row - down, column - right] + planes[plane, row + down, column + right]
                        planes[plane, row, column] = sides / 2
