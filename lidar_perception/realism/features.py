"""The network's inputs. All come from coordinates alone and lie near -1 to 1, which suits 16-bit arithmetic."""

import numpy as np

from lidar_perception.arrays import Array, Floats
from lidar_perception.compiled import finite_kernel, in_parallel
from lidar_perception.realism.grouping import PATCHES, REGIONS, Grouping

INPUT_DEFINITION = {"features": "realism", "version": 1}
POINT_CHANNELS, LAYOUT_CHANNELS = 8, 4
_TINY_M2 = np.float32(1e-6)


def network_inputs(grouping: Grouping, threads: int = 1) -> dict[str, Array]:
    """Small clouds are padded, so the shapes never change."""
    return {
        "points": _padded(point_features(grouping.patches, threads), PATCHES),
        "members": _padded(grouping.members, REGIONS),
        "layout": _padded(layout_features(grouping.layout), REGIONS),
    }


def layout_features(offsets: Floats) -> Floats:
    """Each patch's offset in radii of its region, and that radius."""
    radius = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets).max(1) + _TINY_M2)[:, None, None]
    size = np.broadcast_to(radius / (radius + 3), (*offsets.shape[:2], 1))
    return np.concatenate([offsets / radius, size], 2, dtype=np.float32)


def point_features(offsets: Floats, threads: int = 1) -> Floats:
    """For each point: its offset in radii of its patch, that radius, and four measures of roughness in range.

    These are its distance from the patch's plane on a fine and a coarse scale, and the step to the
    point on the closest beam, with and without the plane's slope.
    """
    features = np.empty((*offsets.shape[:2], POINT_CHANNELS), np.float32)
    in_parallel(_describe, len(offsets), threads, offsets, features)
    return features


def _padded(values: Array, rows: int) -> Array:
    return values if len(values) == rows else np.resize(values, (rows, *values.shape[1:]))


@finite_kernel
def _describe(start: int, stop: int, offsets: Floats, features: Floats) -> None:
    size = offsets.shape[1]
    residual, left, up = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    closest = np.empty(size, np.int32)
    for patch in range(start, stop):
        radius = np.float32(0)
        for i in range(size):
            left[i], up[i], closest[i] = offsets[patch, i, 1], offsets[patch, i, 2], 2**31 - 1
            radius = max(radius, offsets[patch, i, 0] ** 2 + left[i] ** 2 + up[i] ** 2)
        radius = np.sqrt(radius + _TINY_M2)
        _plane_residuals(offsets, patch, residual)
        for i in range(size):
            for j in range(i):  # A key sorts as the distance does, and has the other point in its low bits.
                key = np.float32((left[i] - left[j]) ** 2 + (up[i] - up[j]) ** 2).view(np.int32) & ~255
                closest[i], closest[j] = min(closest[i], key | j), min(closest[j], key | i)
        for i in range(size):
            other = closest[i] & 255
            for axis in range(3):
                features[patch, i, axis] = offsets[patch, i, axis] / radius
            features[patch, i, 3] = _squashed(radius, 0.5)
            features[patch, i, 4] = _squashed(residual[i], 0.008)
            features[patch, i, 5] = _squashed(residual[i], 0.08)
            features[patch, i, 6] = _squashed(offsets[patch, i, 0] - offsets[patch, other, 0], 0.04)
            features[patch, i, 7] = _squashed(residual[i] - residual[other], 0.015)


@finite_kernel
def _squashed(length_m: float, middle_m: float) -> float:
    return (abs(length_m) - np.float32(middle_m)) / (abs(length_m) + np.float32(middle_m))


@finite_kernel
def _plane_residuals(offsets: Floats, patch: int, residual: Floats) -> None:
    """What is left of the range after a least-squares fit to left and up. It also holds for points on one line."""
    size = offsets.shape[1]
    d = u = v = uu = uv = vv = du = dv = 0.0
    for i in range(size):
        away, left, up = (
            np.float64(offsets[patch, i, 0]),
            np.float64(offsets[patch, i, 1]),
            np.float64(offsets[patch, i, 2]),
        )
        d, u, v = d + away / size, u + left / size, v + up / size
        uu, uv, vv, du, dv = uu + left * left, uv + left * up, vv + up * up, du + away * left, dv + away * up
    uu, vv = uu + size * (_TINY_M2 - u * u), vv + size * (_TINY_M2 - v * v)
    uv, du, dv = uv - size * u * v, du - size * d * u, dv - size * d * v
    determinant = max(uu * vv - uv * uv, 1e-12)
    slope_left, slope_up = (du * vv - dv * uv) / determinant, (dv * uu - du * uv) / determinant
    for i in range(size):
        fitted = d + slope_left * (offsets[patch, i, 1] - u) + slope_up * (offsets[patch, i, 2] - v)
        residual[i] = offsets[patch, i, 0] - fitted
