"""Beams that met nothing, which simulators and some drivers report as points at the sensor's maximum range."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import kernel

_ROUNDING_M = 0.003
_ROUNDING_SHARE = 1e-4
_SHORTEST_REACH_M = 1.0
_BENEATH_M = 0.3
_FEWEST_MISSES = 20
_FEWEST_BEAMS = 3
_FEWEST_ON_A_BEAM = 3
_BEAM_STEP_DEG = 0.1


def reported_misses(sweep: Sweep) -> Array:
    """The numbers of the points that lie on a sphere about the cloud's origin, with nothing beyond it.

    No real surface has exactly one range for beams of several elevations. Level ground or a round wall has one for
    each beam, and noise puts more points just short of the longest range than on it.
    """
    range_m = _ranges_m(sweep.xyz, sweep.valid)
    longest_m = float(range_m.max(initial=0))
    outermost = np.flatnonzero(range_m > max(longest_m - _BENEATH_M, 0))
    on_sphere = outermost[range_m[outermost] > longest_m * (1 - _ROUNDING_SHARE) - _ROUNDING_M]
    if longest_m < _SHORTEST_REACH_M or len(on_sphere) < max(_FEWEST_MISSES, len(outermost) / 2):
        return on_sphere[:0]
    if len(on_sphere) == np.count_nonzero(sweep.valid):
        return on_sphere[:0]  # Not even the ground is nearer, so nothing shows that these beams met nothing.
    elevation_deg = np.degrees(np.arcsin(np.abs(sweep.xyz[on_sphere, 2] / longest_m).clip(0, 1)))
    on_each_beam = np.bincount((elevation_deg / _BEAM_STEP_DEG).astype(np.intp))
    return on_sphere if np.count_nonzero(on_each_beam >= _FEWEST_ON_A_BEAM) >= _FEWEST_BEAMS else on_sphere[:0]


@kernel
def _ranges_m(xyz: Floats, valid: Bools) -> Floats:
    """Each point's distance from the origin, or 0 for a no-return."""
    range_m = np.empty(len(xyz), np.float32)
    flat = xyz.ravel()
    for i in range(len(xyz)):
        square = flat[3 * i] * flat[3 * i] + flat[3 * i + 1] * flat[3 * i + 1] + flat[3 * i + 2] * flat[3 * i + 2]
        range_m[i] = np.sqrt(square) if valid[i] else np.float32(0)
    return range_m
