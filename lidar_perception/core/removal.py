"""Taking points out of a sweep without changing its order or shape."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.sweep import Sweep


def blanked(xyz: Floats, points: Array) -> Floats:
    """The coordinates with NaN for the points of these numbers. They are copied only if there are any."""
    if len(points):
        xyz = xyz.copy()
        xyz[points] = np.nan
    return xyz


def without_points(sweep: Sweep, points: Array) -> Sweep:
    """The sweep in which the points of these numbers are no-returns. Without any, it is the very same sweep."""
    return replace(sweep, xyz=blanked(sweep.xyz, points)) if len(points) else sweep
