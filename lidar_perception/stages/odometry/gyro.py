"""An IMU's help with the estimate: it tells how the rotation varies within a sweep."""

import numpy as np

from lidar_perception.core.arrays import Doubles

_MOST_BIAS_RAD_S = 0.1
_FEWEST_MISSES = 2  # In a row.
_SWEEPS_TO_RECOVER = 100
_DEGREES_ABOVE = 12.0  # A rate of turn that is so many times too high is in degrees.


class Gyro:
    """Joins an IMU's rates with one LiDAR's estimates. While the sweeps contradict the IMU, `warning` says so."""

    def __init__(self) -> None:
        self.warning = ""
        self._misses = 0
        self._hits = 0

    def joined(self, rates: Doubles, twist: Doubles) -> Doubles | None:
        """A twist for each of the IMU's rates, or None if it is not trusted. The sweeps take out its bias."""
        mean = rates.mean(axis=0)
        bias = mean - twist[3:]
        if np.linalg.norm(bias) >= _MOST_BIAS_RAD_S:
            self._hits = 0
            self._misses += 1
            if self._misses >= _FEWEST_MISSES and not self.warning:
                self.warning = f"The IMU is left out, because the sweeps contradict it: {_cause(mean, twist[3:])}."
            return None
        self._misses = 0
        self._hits += 1
        if self.warning and self._hits < _SWEEPS_TO_RECOVER:
            return None
        self.warning = ""
        return np.asarray(np.c_[np.tile(twist[:3], (len(rates), 1)), rates - bias])


def _cause(claimed: Doubles, measured: Doubles) -> str:
    if np.linalg.norm(claimed) > _DEGREES_ABOVE * np.linalg.norm(measured):
        return "its unit seems to be degrees a second; publish radians a second"
    return "check the signs of its axes, and its rotation in tf"
