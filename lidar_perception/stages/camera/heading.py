"""When a spinning LiDAR looks the way of a camera."""

import math
from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.stages.deskew import LONGEST_POINT_TIME_S

_SAMPLED_POINTS = 2000
_TIME_SLICES = 16
_LEAST_FOCUS = 0.9  # The mean length of the slices' mean directions. It is lower if a sensor looks all ways at once.
_LEAST_TURN_DEG = 20
_SEAM_SLACK_TURNS = 1 / 6


@dataclass(frozen=True)
class Spin:
    """How a LiDAR turns during a sweep: its azimuth is `at_stamp_rad + rate_rad_s * t`.

    The rate is 0 if the sensor does not turn or gives no times.
    """

    first_s: float = 0.0
    last_s: float = 0.0
    at_stamp_rad: float = 0.0
    rate_rad_s: float = 0.0

    def facing_s(self, azimuth_rad: float) -> Doubles:
        """The times at which the sweep passes this azimuth: two, if its seam lies near."""
        middle_s = (self.first_s + self.last_s) / 2
        if not self.rate_rad_s:
            return np.array([middle_s])
        period_s = math.tau / abs(self.rate_rad_s)
        ahead_rad = math.remainder(azimuth_rad - self.at_stamp_rad - self.rate_rad_s * middle_s, math.tau)
        offsets_s = ahead_rad / self.rate_rad_s + period_s * np.arange(-1, 2)
        return middle_s + offsets_s[np.abs(offsets_s) <= period_s * (0.5 + _SEAM_SLACK_TURNS)]


def find_spin(xyz: Floats, time_s: Floats | None) -> Spin:
    """The spin of a sweep, as a line fitted to the mean azimuths in slices of its time."""
    if time_s is None or not len(xyz):
        return Spin()
    azimuth_rad, times_s = _sample(xyz, time_s)
    if not len(times_s) or times_s.min() == times_s.max():
        return Spin()
    first_s = float(times_s.min())
    last_s = float(times_s.max())

    slices = ((times_s - first_s) / (last_s - first_s) * (_TIME_SLICES - 1e-6)).astype(int)
    counts = np.bincount(slices)
    filled = counts > 0
    cos = np.bincount(slices, np.cos(azimuth_rad))[filled]
    sin = np.bincount(slices, np.sin(azimuth_rad))[filled]
    turned_rad = np.unwrap(np.arctan2(sin, cos))
    if np.hypot(cos, sin).sum() < _LEAST_FOCUS * len(times_s) or np.ptp(turned_rad) < math.radians(_LEAST_TURN_DEG):
        return Spin(first_s, last_s)
    mean_times_s = np.bincount(slices, times_s)[filled] / counts[filled]
    rate_rad_s, at_stamp_rad = np.polyfit(mean_times_s, turned_rad, 1)
    return Spin(first_s, last_s, float(at_stamp_rad), float(rate_rad_s))


def _sample(xyz: Floats, time_s: Floats) -> tuple[Floats, Doubles]:
    """The azimuths and times of some of the returns."""
    picked = np.random.default_rng(0).integers(len(xyz), size=_SAMPLED_POINTS)
    x = xyz[picked, 0]
    y = xyz[picked, 1]
    times_s = time_s[picked].astype(np.float64)
    usable = np.isfinite(x + y) & (x != 0) & (np.abs(times_s) < LONGEST_POINT_TIME_S)
    return np.arctan2(y[usable], x[usable]), times_s[usable]
