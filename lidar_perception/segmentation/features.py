"""LiLaNet's input. Lengths are metric and heights count from the ground, so that it carries over between sensors."""

import numpy as np

from lidar_perception.arrays import Floats, Ints
from lidar_perception.compiled import finite_kernel, kernel

VERSION = 1
CHANNELS = (
    "valid", "range", "intensity", "height", "height_over_ground", "kerb_height", "top_of_cell", "headroom",
    "steepness", "step_down", "step_left", "step_right",
)  # fmt: skip
X, Y, Z, RANGE, INTENSITY = range(5)

_F = np.float32
_MAP_REACH_M = 64
_TOP_CELLS_PER_M = 2.5
_GROUND_SLOPE = _F(0.06)
_UNKNOWN = _F(1000)


def relative_intensity(intensity: Floats | None, point: Ints) -> Floats:
    """Each pixel's intensity over the image's mean, which frees it from the driver's scale. 1 if there is none."""
    return np.ones(point.shape, np.float32) if intensity is None else _over_mean(intensity, point)


@kernel
def _over_mean(intensity: Floats, point: Ints) -> Floats:
    image, total, count = np.zeros(point.shape, np.float32), 0.0, 0
    for row in range(point.shape[0]):
        for column in range(point.shape[1]):
            if point[row, column] >= 0:
                count += 1
                if 0 < intensity[point[row, column]] < 1e20:
                    image[row, column] = intensity[point[row, column]]
                    total += image[row, column]
    return image * _F(count / total) if total > 1e-20 else np.ones_like(image)


@kernel
def gather_planes(point: Ints, levelled: Floats, range_m: Floats, intensity: Floats) -> Floats:
    """The images X, Y, Z, RANGE and INTENSITY, with zeros where there is no return."""
    planes = np.zeros((5, point.shape[0], point.shape[1]), np.float32)
    for row in range(point.shape[0]):
        for column in range(point.shape[1]):
            i = point[row, column]
            if i >= 0:
                for axis in range(3):
                    planes[axis, row, column] = levelled[i, axis]
                planes[RANGE, row, column], planes[INTENSITY, row, column] = range_m[i], intensity[row, column]
    return planes


@finite_kernel
def fill_gaps(planes: Floats) -> None:
    """Close single empty pixels within a surface. Most come from the raster, which differs between sensors."""
    rows, columns = planes.shape[1:]
    for down, right in ((0, 1), (1, 0)):
        for row in range(down, rows - down):
            for column in range(right, columns - right):
                if planes[RANGE, row, column] > 0:
                    continue
                a, b = planes[RANGE, row - down, column - right], planes[RANGE, row + down, column + right]
                if abs(a - b) < (0.25 if down else 0.05) * min(a, b):
                    for plane in range(5):
                        sides = planes[plane, row - down, column - right] + planes[plane, row + down, column + right]
                        planes[plane, row, column] = sides / 2


def write_features(planes: Floats, out: Floats, left: int) -> None:
    """Write the CHANNELS of `planes` into the top rows of `out`, from its column `left` on."""
    fill_gaps(planes)
    ground, top = _height_maps(planes)
    _write_features(planes, ground, top, out, left)


@finite_kernel
def _squash(value: np.float32) -> np.float32:
    return _F(value / (_F(1) + abs(value)))


@finite_kernel
def _place(coordinate: np.float32, cells_per_m: float) -> np.float32:
    return _F(min(max(coordinate + _F(_MAP_REACH_M), _F(0)), _F(2 * _MAP_REACH_M - 0.01)) * _F(cells_per_m))


@finite_kernel
def _height_maps(planes: Floats) -> tuple[Floats, Floats]:
    """Bird's-eye maps of the ground, a metre per cell, and of the highest return, on a finer grid."""
    side, fine = 2 * _MAP_REACH_M + 2, int(2 * _MAP_REACH_M * _TOP_CELLS_PER_M)
    ground, top = np.full((side, side), _UNKNOWN), np.full((fine, fine), -_UNKNOWN)
    rows, columns = planes.shape[1:]
    for row in range(rows):
        x, y, z, distance = planes[X, row], planes[Y, row], planes[Z, row], planes[RANGE, row]
        for c in range(columns):
            if distance[c] > 0:
                i, j = int(_place(x[c], _TOP_CELLS_PER_M)), int(_place(y[c], _TOP_CELLS_PER_M))
                top[i, j] = max(top[i, j], z[c])
                # Reflections appear under the ground, alone or far below the plane.
                steady = 0 < c < columns - 1 and abs(z[c - 1] - z[c]) + abs(z[c + 1] - z[c]) < 0.06
                if steady and z[c] > -0.3 - 0.06 * distance[c]:
                    i, j = int(_place(x[c], 1.0) + 0.5), int(_place(y[c], 1.0) + 0.5)
                    ground[i, j] = min(ground[i, j], z[c])
    for _ in range(2):  # The ground rises no faster than _GROUND_SLOPE, which carries it under objects.
        for i in range(1, side):
            for j in range(side):
                ground[i, j] = min(ground[i, j], ground[i - 1, j] + _GROUND_SLOPE)
        for i in range(side - 2, -1, -1):
            for j in range(side):
                ground[i, j] = min(ground[i, j], ground[i + 1, j] + _GROUND_SLOPE)
        ground = ground.T.copy()
    return ground, top


@finite_kernel
def _step(distance: np.float32, neighbour: np.float32) -> np.float32:
    """Steep around 0, where it shows roughness, and flat at the edges of objects."""
    return _squash((neighbour - distance) / (_F(0.05) + _F(0.005) * distance)) if neighbour > 0 else _F(1)


@finite_kernel
def _write_features(planes: Floats, ground: Floats, top: Floats, out: Floats, left: int) -> None:
    rows, columns = planes.shape[1:]
    floor, ceiling = np.empty(columns, np.float32), np.empty(columns, np.float32)
    padded = np.zeros(columns + 2, np.float32)
    for row in range(rows):
        x, y, z, distance = planes[X, row], planes[Y, row], planes[Z, row], planes[RANGE, row]
        intensity, other = planes[INTENSITY, row], row + 1 if row + 1 < rows else max(row - 1, 0)
        x2, y2, z2, distance2 = planes[X, other], planes[Y, other], planes[Z, other], planes[RANGE, other]
        for c in range(columns):
            u, v = _place(x[c], 1.0), _place(y[c], 1.0)
            i, j = np.uint32(u), np.uint32(v)
            along, across = u - _F(i), v - _F(j)
            near = ground[i, j] + across * (ground[i, j + 1] - ground[i, j])
            far = ground[i + 1, j] + across * (ground[i + 1, j + 1] - ground[i + 1, j])
            floor[c] = near + along * (far - near)
            ceiling[c] = top[np.uint32(_place(x[c], _TOP_CELLS_PER_M)), np.uint32(_place(y[c], _TOP_CELLS_PER_M))]
            padded[c + 1] = distance[c]
        # One short loop per channel, so that each vectorises.
        line = out[0, row, left:]
        for c in range(columns):
            line[c] = _F(distance[c] > 0)
        seen, line = line, out[1, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(4) * _squash(distance[c] * _F(1 / 15)) - _F(2))
        line = out[2, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(4) * _squash(intensity[c]) - _F(2))
        line = out[3, row, left:]
        for c in range(columns):
            line[c] = seen[c] * _F(2) * _squash(z[c] * _F(0.5))
        line = out[4, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(4) * _squash((z[c] - floor[c]) * _F(0.5)) - _F(1))
        line = out[5, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(3) * _squash((z[c] - floor[c]) * _F(8)) - _F(1.5))
        line = out[6, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(3) * _squash((ceiling[c] - floor[c]) * _F(0.7)) - _F(1))
        line = out[7, row, left:]
        for c in range(columns):
            line[c] = seen[c] * (_F(2) * _squash((ceiling[c] - z[c]) * _F(3)) - _F(0.5))
        line = out[8, row, left:]
        for c in range(columns):
            rise = abs(z[c] - z2[c])
            sine = rise / np.sqrt((x[c] - x2[c]) ** 2 + (y[c] - y2[c]) ** 2 + rise * rise + _F(1e-8))
            line[c] = seen[c] * _F(distance2[c] > 0) * (_F(2) * np.sqrt(sine) - _F(1))
        line = out[9, row, left:]
        for c in range(columns):
            line[c] = seen[c] * _step(distance[c], distance2[c])
        line = out[10, row, left:]
        for c in range(columns):
            line[c] = seen[c] * _F(2) * _step(distance[c], padded[c])
        line = out[11, row, left:]
        for c in range(columns):
            line[c] = seen[c] * _F(2) * _step(distance[c], padded[c + 2])
