"""Each point's range and direction, computed from x, y, z because vendors' own angles differ."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.sweep import Sweep, is_return
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, sqrt, where
from lidar_perception.kernels.simd_memory import load_points, store_within


class Directions(NamedTuple):
    """A sweep's points in spherical coordinates. All three are 0 for a no-return."""

    range_m: Floats
    azimuth_deg: Floats
    elevation_deg: Floats


def directions_of(sweep: Sweep) -> Directions:
    """The range, azimuth and elevation of each point, as seen from the origin of the sweep's frame."""
    return Directions(*_spherical(sweep.xyz))


@kernel
def _spherical(xyz: Floats) -> tuple[Floats, Floats, Floats]:
    range_m = np.empty(len(xyz), np.float32)
    azimuth_deg = np.empty(len(xyz), np.float32)
    elevation_deg = np.empty(len(xyz), np.float32)
    for i in range(0, len(xyz), SIMD_WIDTH):
        x, y, z = load_points(xyz, i)
        valid = is_return(x, y, z)
        x = where(valid, x, 0)
        y = where(valid, y, 0)
        z = where(valid, z, 0)
        store_within(range_m, i, sqrt(x * x + y * y + z * z))
        store_within(azimuth_deg, i, arctan2_deg(y, x))
        store_within(elevation_deg, i, arctan2_deg(z, sqrt(x * x + y * y)))
    return range_m, azimuth_deg, elevation_deg
