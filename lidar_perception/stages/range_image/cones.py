"""Beams told by the cones that their points lie on, in a cloud without rings or order.

A spinning beam keeps its elevation, so its points lie on a cone. A beam table lists these elevations.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats, Ints
from lidar_perception.core.sweep import Sweep

_GAP_BETWEEN_CONES_DEG = 0.03
_THICKEST_CONE_DEG = 0.1  # The standard deviation of its points' elevations.
_FEWEST_POINTS_ON_CONE = 5
_FEWEST_CONES = 4
_MOST_CONES = 256
_LEAST_SHARE_ON_CONES = 0.95

_SAMPLED_POINTS = 2000
_HDL_64E_BEAMS = range(48, 65)  # Some of its 64 may see only sky.
_HDL_64E_ROUGH_ORIGIN_M = 0.198
_HDL_64E_UPPER_BLOCK_FROM_DEG = -8.9


def nearest_beams(table_deg: Array, elevation_deg: Array) -> Array:
    """For each elevation, the index of the nearest one in a rising table."""
    borders_deg = (table_deg[1:] + table_deg[:-1]) / 2
    return np.searchsorted(borders_deg, elevation_deg)


def cone_elevations(elevation_deg: Floats) -> Doubles | None:
    """The rising beam table, or None unless nearly all points lie on a few thin cones."""
    ordered = np.sort(elevation_deg).astype(np.float64)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _GAP_BETWEEN_CONES_DEG)
    counts = np.diff(starts, append=len(ordered))
    means = np.add.reduceat(ordered, starts) / counts
    variances = np.add.reduceat(ordered**2, starts) / counts - means**2
    is_cone = (counts >= _FEWEST_POINTS_ON_CONE) & (variances < _THICKEST_CONE_DEG**2)
    if _FEWEST_CONES <= is_cone.sum() <= _MOST_CONES and counts[is_cone].sum() >= _LEAST_SHARE_ON_CONES * len(ordered):
        return np.asarray(means[is_cone])
    return None


def hdl_64e_beams(sweep: Sweep) -> Ints | None:
    """Each point's beam, counted from the lowest, or None if the sweep is not an HDL-64E's.

    Seen from the frame's origin, this sensor's cones run into each other, so they are seen from its lasers.
    """
    sample = slice(None, None, max(len(sweep) // _SAMPLED_POINTS, 1))
    if cone_elevations(_from_own_laser_deg(sweep.xyz[sample][sweep.valid[sample]])) is None:
        return None
    elevation_deg = _from_own_laser_deg(sweep.xyz[sweep.valid])
    table = cone_elevations(elevation_deg)
    if table is None or len(table) not in _HDL_64E_BEAMS:
        return None
    number = np.zeros(len(sweep), np.int32)
    number[sweep.valid] = nearest_beams(table, elevation_deg)
    return number


def _from_own_laser_deg(xyz: Floats) -> Floats:
    """Each point's elevation as seen from the HDL-64E's laser that measured it.

    The lasers sit in two blocks, 0.12 m and 0.2 m up, and each a little above the one that points lower.
    """
    distance_m = np.hypot(xyz[:, 0], xyz[:, 1])
    z = xyz[:, 2]
    rough_deg = np.degrees(np.arctan2(z - _HDL_64E_ROUGH_ORIGIN_M, distance_m))
    upper_laser_m = 0.207 + 0.001 * rough_deg
    lower_laser_m = 0.131 + 0.0006 * rough_deg
    laser_m = np.where(rough_deg > _HDL_64E_UPPER_BLOCK_FROM_DEG, upper_laser_m, lower_laser_m)
    return np.asarray(np.degrees(np.arctan2(z - laser_m, distance_m)), np.float32)
