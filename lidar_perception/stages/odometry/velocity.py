"""The velocity during a sweep, from its match with the sweep before."""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.poses import twist_of
from lidar_perception.stages.odometry.registration import Match

_OUTLIER_M = 0.08  # A pair that lies this far off counts half.
_ROUNDS = 3
_DAMPING = 1e-6


def fit_twist(match: Match, gap_s: float) -> Doubles:
    """The constant linear and angular velocity that best explains a match of two sweeps, `gap_s` apart.

    The rigid match takes every pair of points to lie `gap_s` apart. Reweighted least squares correct its twist, with
    each pair's own times and with little weight on outliers.
    """
    rigid = twist_of(match.step) / gap_s
    extra_s = match.later_s - match.earlier_s
    speed_along_normal = np.hstack([match.normals, np.cross(match.points, match.normals)])  # For a unit of each axis.
    distance_m = match.distance_m - extra_s * (speed_along_normal @ rigid)
    design = speed_along_normal * (gap_s + extra_s)[:, None]
    correction = np.zeros(6)
    for _ in range(_ROUNDS):
        residual_m = distance_m - design @ correction
        weighted = design.T / (1 + (residual_m / _OUTLIER_M) ** 2)
        correction = np.linalg.solve(weighted @ design + _DAMPING * np.eye(6), weighted @ distance_m)
    return np.asarray(rigid + correction)
