"""Each point of a patch as input to a PointNet, as published. The first release's bundles take these."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, in_parallel, inlined_kernel

POINT_CHANNELS = 8
_BLOCK = 64
_INDEX_BITS = 31  # A mask for the lowest five bits.
_NO_KEY = np.int32(2**31 - 1)
# For each measure, the length that is squashed to 0.
_USUAL_RADIUS_M = 0.5
_USUAL_RESIDUAL_M = 0.02
_USUAL_STEP_M = 0.04
_FINE_BEND_M = 0.003
_COARSE_BEND_M = 0.03
_TINY_M2 = np.float32(1e-6)


def point_features(offsets: Floats, threads: int = 1) -> Floats:
    """The features of each point: its offset in radii of its patch, that radius, and four measures of roughness.

    These are its range above the patch's plane, the step in range to its closest neighbour, and, on a fine and
    a coarse scale, its distance from the line through that neighbour and the one opposite.
    """
    features = np.empty((*offsets.shape[:2], POINT_CHANNELS), np.float32)
    in_parallel(_describe, len(offsets), threads, offsets, features)
    return features


@finite_kernel
def _describe(start: int, stop: int, offsets: Floats, features: Floats) -> None:
    """Write some patches' features. They go in blocks, side by side, so that the searches within them vectorise."""
    size = offsets.shape[1]
    block = np.zeros((size, 3, _BLOCK), np.float32)
    residual = np.empty(size, np.float32)
    target = np.zeros((3, _BLOCK), np.float32)
    barred = np.zeros(_BLOCK, np.int32)
    closest = np.empty((size, _BLOCK), np.int32)
    opposite = np.empty((size, _BLOCK), np.int32)
    for first in range(start, stop, _BLOCK):
        lanes = min(_BLOCK, stop - first)
        for lane in range(lanes):
            for i in range(size):
                for axis in range(3):
                    block[i, axis, lane] = offsets[first + lane, i, axis]
        for i in range(size):
            barred[:] = i
            _find_nearest(block, block[i], i, barred, closest)
            for lane in range(lanes):
                barred[lane] = closest[i, lane]
                for axis in range(3):
                    target[axis, lane] = block[i, axis, lane] + (block[i, axis, lane] - block[barred[lane], axis, lane])
            _find_nearest(block, target, i, barred, opposite)
        for lane in range(lanes):
            patch = first + lane
            _plane_residuals(offsets, patch, residual)
            radius = _TINY_M2
            for i in range(size):
                radius = max(radius, block[i, 0, lane] ** 2 + block[i, 1, lane] ** 2 + block[i, 2, lane] ** 2)
            radius = np.sqrt(radius)
            for i in range(size):
                bend = _off_line(offsets, patch, i, closest[i, lane], opposite[i, lane])
                for axis in range(3):
                    features[patch, i, axis] = offsets[patch, i, axis] / radius
                features[patch, i, 3] = _squashed(radius, _USUAL_RADIUS_M)
                features[patch, i, 4] = _squashed(residual[i], _USUAL_RESIDUAL_M)
                step = offsets[patch, i, 0] - offsets[patch, closest[i, lane], 0]
                features[patch, i, 5] = _squashed(step, _USUAL_STEP_M)
                features[patch, i, 6] = _squashed(bend, _FINE_BEND_M)
                features[patch, i, 7] = _squashed(bend, _COARSE_BEND_M)


@inlined_kernel
def _find_nearest(block: Floats, target: Floats, point: int, barred: Ints, found: Ints) -> None:
    """Find in each lane which point, other than `point` and the barred one, is nearest to the target.

    A point's number replaces the lowest bits of its distance, so that one minimum finds both.
    """
    for lane in range(found.shape[1]):
        found[point, lane] = _NO_KEY
    for j in range(len(block)):
        if j == point:
            continue
        for lane in range(found.shape[1]):
            dx = block[j, 0, lane] - target[0, lane]
            dy = block[j, 1, lane] - target[1, lane]
            dz = block[j, 2, lane] - target[2, lane]
            key = np.int32(_distance_key(dx, dy, dz) & ~_INDEX_BITS | j)
            found[point, lane] = min(found[point, lane], _NO_KEY if barred[lane] == j else key)
    for lane in range(found.shape[1]):
        found[point, lane] &= _INDEX_BITS


@finite_kernel
def _distance_key(dx: np.float32, dy: np.float32, dz: np.float32) -> np.int32:
    """The bits of the squared length. They sort as it does, and minima of integers vectorise."""
    return np.float32(dx * dx + dy * dy + dz * dz).view(np.int32)


@inlined_kernel
def _off_line(offsets: Floats, patch: int, point: int, one: int, other: int) -> float:
    """A point's distance from the line through two others."""
    along = length = span = np.float32(0)
    for axis in range(3):
        line = offsets[patch, other, axis] - offsets[patch, one, axis]
        along += line * (offsets[patch, point, axis] - offsets[patch, one, axis])
        length += line * line
    share = along / (length + _TINY_M2 * _TINY_M2)
    for axis in range(3):
        start = offsets[patch, one, axis]
        span += (offsets[patch, point, axis] - start - share * (offsets[patch, other, axis] - start)) ** 2
    return np.sqrt(span)  # type: ignore[no-any-return]


@finite_kernel
def _squashed(length_m: float, middle_m: float) -> np.float32:
    """A length's size on a scale from -1 to 1, on which `middle_m` is 0."""
    return (abs(length_m) - np.float32(middle_m)) / (abs(length_m) + np.float32(middle_m))


@inlined_kernel
def _plane_residuals(offsets: Floats, patch: int, residual: Floats) -> None:
    """What is left of the range after a least-squares fit to left and up. It also holds for points on one line."""
    size = offsets.shape[1]
    d = u = v = 0.0  # The means of the offsets away, to the left and up.
    uu = uv = vv = du = dv = 0.0  # The sums of their products.
    for i in range(size):
        away = np.float64(offsets[patch, i, 0])
        left = np.float64(offsets[patch, i, 1])
        up = np.float64(offsets[patch, i, 2])
        d += away / size
        u += left / size
        v += up / size
        uu += left * left
        uv += left * up
        vv += up * up
        du += away * left
        dv += away * up
    uu += size * (_TINY_M2 - u * u)
    vv += size * (_TINY_M2 - v * v)
    uv -= size * u * v
    du -= size * d * u
    dv -= size * d * v
    determinant = max(uu * vv - uv * uv, 1e-12)
    slope_left = (du * vv - dv * uv) / determinant
    slope_up = (dv * uu - du * uv) / determinant
    for i in range(size):
        fitted = d + slope_left * (offsets[patch, i, 1] - u) + slope_up * (offsets[patch, i, 2] - v)
        residual[i] = offsets[patch, i, 0] - fitted
