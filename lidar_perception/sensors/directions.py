"""Each point's range and direction, computed from x, y, z because vendors' own angles differ."""

from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bools, Floats
from lidar_perception.compiled import finite_kernel, kernel
from lidar_perception.sweep import Sweep

_F = np.float32


class Directions(NamedTuple):
    """All three are 0 for a no-return."""

    range_m: Floats
    azimuth_deg: Floats
    elevation_deg: Floats


def directions_of(sweep: Sweep) -> Directions:
    planes = _planes(sweep.xyz, sweep.valid)
    return Directions(*_spherical(planes[0], planes[1], planes[2]))


@kernel
def _planes(xyz: Floats, valid: Bools) -> Floats:
    planes = np.empty((3, len(xyz)), np.float32)
    for i in range(len(xyz)):
        for axis in range(3):
            planes[axis, i] = xyz[i, axis] if valid[i] else 0
    return planes


@finite_kernel
def arctan2_deg(y: np.float32, x: np.float32) -> np.float32:
    """Within 0.001 degrees (Abramowitz and Stegun, 4.4.47), and unlike the library's it vectorises."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), _F(1e-20))
    square = ratio * ratio
    series = _F(0.1801410) + square * (_F(-0.0851330) + square * _F(0.0208351))
    angle = ratio * (_F(0.9998660) + square * (_F(-0.3302995) + square * series)) * _F(180 / np.pi)
    angle = _F(90) - angle if abs(y) > abs(x) else angle
    angle = _F(180) - angle if x < 0 else angle
    return _F(-angle if y < 0 else angle)


@finite_kernel
def _spherical(x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    range_m, azimuth, elevation = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        flat = x[i] * x[i] + y[i] * y[i]
        range_m[i] = np.sqrt(flat + z[i] * z[i])
        azimuth[i] = arctan2_deg(y[i], x[i])
        elevation[i] = arctan2_deg(z[i], np.sqrt(flat))
    return range_m, azimuth, elevation
