"""Each point's range and direction, computed from x, y, z because vendors' own angles differ."""

from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Floats
from lidar_perception.compiled import inlined_kernel, kernel
from lidar_perception.lanes.memory import load_points, store_within
from lidar_perception.lanes.values import LANES, Lanes, sqrt, where
from lidar_perception.sweep import Sweep, is_return

_F = np.float32


class Directions(NamedTuple):
    """All three are 0 for a no-return."""

    range_m: Floats
    azimuth_deg: Floats
    elevation_deg: Floats


def directions_of(sweep: Sweep) -> Directions:
    return Directions(*_spherical(sweep.xyz))


@inlined_kernel
def arctan2_deg(y: Lanes, x: Lanes) -> Lanes:
    """Of float32 or lanes, within 0.001 degrees (Abramowitz and Stegun, 4.4.47). Unlike the library's it vectorises."""
    ratio = min(abs(x), abs(y)) / max(max(abs(x), abs(y)), _F(1e-20))
    square = ratio * ratio
    series = _F(0.1801410) + square * (_F(-0.0851330) + square * _F(0.0208351))
    angle = ratio * (_F(0.9998660) + square * (_F(-0.3302995) + square * series)) * _F(180 / np.pi)
    angle = where(abs(y) > abs(x), _F(90) - angle, angle)
    angle = where(x < 0, _F(180) - angle, angle)
    return where(y < 0, _F(0) - angle, angle)


@kernel
def _spherical(xyz: Floats) -> tuple[Floats, Floats, Floats]:
    range_m, azimuth, elevation = np.empty(len(xyz), _F), np.empty(len(xyz), _F), np.empty(len(xyz), _F)
    for i in range(0, len(xyz), LANES):
        x, y, z = load_points(xyz, i)
        valid = is_return(x, y, z)
        x, y, z = where(valid, x, 0), where(valid, y, 0), where(valid, z, 0)
        store_within(range_m, i, sqrt(x * x + y * y + z * z))
        store_within(azimuth, i, arctan2_deg(y, x))
        store_within(elevation, i, arctan2_deg(z, sqrt(x * x + y * y)))
    return range_m, azimuth, elevation
