"""Rising ground whose foot is hidden. Its height is misjudged, and what stands on it would pass for overhead."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.obstacles.places import Places
from lidar_perception.stages.obstacles.roles import OBSTACLE, OVERHEAD, Clearances

_F = np.float32
_NEAREST_M = _F(10)  # Nearer than this, the ground's height is not misjudged by as much as a vehicle's.
_LEAST_GAP_M = _F(0.3)
_SAME_SLOPE = _F(0.04)
_LONGEST_GAP_SHARE = _F(0.15)  # Of the distance.


@finite_kernel
def keep_hillsides(point: Ints, places: Places, clearances: Clearances, role: Bytes) -> None:
    """Make obstacles of the overhead returns on and over an even, gentle slope that continues from obstacles."""
    rows, columns = point.shape
    last = np.full(columns, -1, np.int32)  # By column, the latest return that is an obstacle or leads on from one.
    last_slope = np.full(columns, _F(-1))
    floor = np.full(columns, -1, np.int32)  # The latest that lay on such a slope.
    for row in range(rows - 1, -1, -1):
        for column in range(columns):
            i = point[row, column]
            if i < 0 or role[i] < OBSTACLE or places.distance_m[i] < _NEAREST_M:
                continue
            longest_m = _LONGEST_GAP_SHARE * places.distance_m[i]
            before = last[column]
            gap_m = places.distance_m[i] - places.distance_m[before] if before >= 0 else _F(0)
            slope = (places.z[i] - places.z[before]) / gap_m if _LEAST_GAP_M < gap_m < longest_m else _F(-1)
            is_gentle = 0 < slope < clearances.slope
            if is_gentle and abs(slope - last_slope[column]) < _SAME_SLOPE:
                floor[column] = i
            below = floor[column]
            if role[i] == OVERHEAD and below >= 0 and abs(places.distance_m[i] - places.distance_m[below]) < longest_m:
                role[i] = OBSTACLE if places.z[i] - places.z[below] < clearances.vehicle_height_m else OVERHEAD
            last[column] = i if role[i] == OBSTACLE or is_gentle else -1
            last_slope[column] = slope
