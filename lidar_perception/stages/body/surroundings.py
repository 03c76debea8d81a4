"""The points that stand clear of the ground right around a sensor, seen from above."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Floats, Ints
from lidar_perception.kernels.jit import kernel

LOOKOUT_M = 7.5
ABOVE_SENSOR_M = 1.0
_CLEARANCE_M = 0.3


class Surroundings(NamedTuple):
    """The points' numbers in the sweep, and their places in a level frame with the sensor at its origin."""

    point: Ints
    xyz: Floats

    def within(self, reach_m: float) -> "Surroundings":
        """Only the points that are nearer than this, as seen from above."""
        near = np.flatnonzero(self.xyz[:, 0] ** 2 + self.xyz[:, 1] ** 2 < reach_m**2)
        return Surroundings(self.point[near], self.xyz.take(near, axis=0))


def surroundings(xyz: Floats, valid: Bools, cloud_to_level: Floats, height_m: float) -> Surroundings:
    """The returns within `LOOKOUT_M` of a sensor that stands `height_m` over the ground."""
    return Surroundings(*_gather(xyz, valid, cloud_to_level, _CLEARANCE_M - height_m))


@kernel
def _gather(xyz: Floats, valid: Bools, cloud_to_level: Floats, floor_m: float) -> tuple[Ints, Floats]:
    point = np.empty(len(xyz), np.int32)
    level = np.empty((len(xyz), 3), np.float32)
    count = 0
    for i in range(len(xyz)):
        for axis in range(3):
            row = cloud_to_level[axis]
            level[count, axis] = row[0] * xyz[i, 0] + row[1] * xyz[i, 1] + row[2] * xyz[i, 2] + row[3]
        is_near = level[count, 0] ** 2 + level[count, 1] ** 2 < LOOKOUT_M**2
        if valid[i] and is_near and floor_m < level[count, 2] < ABOVE_SENSOR_M:
            point[count] = i
            count += 1
    return point[:count], level[:count]
