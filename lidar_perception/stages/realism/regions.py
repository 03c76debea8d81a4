"""The realism stage's result."""

from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import applied

CATEGORIES = ("real", "syn", "misc")


@dataclass(frozen=True, eq=False)
class Regions:
    """One row per region: its centre, its probability for each of `CATEGORIES`, and its anomaly from 0 to 1."""

    centres: Floats
    probabilities: Floats
    anomaly: Floats

    @property
    def score(self) -> float:
        """The mean probability of being real; NaN without regions."""
        return float(self.probabilities[:, 0].mean()) if len(self.centres) else float("nan")

    def moved(self, pose: Doubles) -> "Regions":
        """The regions in a frame in which the sensor has the 4 x 4 `pose`. They must be in the sensor's frame."""
        return replace(self, centres=np.asarray(applied(pose, self.centres), np.float32))
