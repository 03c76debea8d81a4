"""Each point as ground, obstacle or overhead. Its height decides; its class only settles what is low."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.obstacles.ground import UNSEEN, Ground
from lidar_perception.stages.obstacles.pixels import Pixels
from lidar_perception.stages.obstacles.places import Places
from lidar_perception.stages.stixels import SUPPORT

IGNORED, GROUND, OBSTACLE, OVERHEAD = range(4)
_IF_STEEP = 4  # Added to the role of a point that is ground unless its surface is steep.
_F = np.float32
_LOW_M = _F(0.04)  # Below this, no class makes a point an obstacle.
_DOUBT = _F(0.05)  # Per metre of unseen ground, by which it may be higher than expected.
_LONGEST_DOUBT_M = _F(20)
_BESIDE_M = _F(5)
_BEYOND_NOISE_M = _F(0.075)
_MOST_ROWS_APART = 24
# A cell is about this long, plus this share of its distance. A slope rises within it.
_CELL_M = _F(0.2)
_CELL_SHARE = _F(0.02)


class Clearances(NamedTuple):
    """The highest step and the steepest slope, as a tangent, that the vehicle drives over, and its heights."""

    step_m: np.float32
    slope: np.float32
    vehicle_height_m: np.float32
    sensor_height_m: np.float32


@finite_kernel
def on_support(structure: Bytes, of_point: Ints) -> Bools:
    """Which points belong to a Stixel of the ground."""
    support = np.empty(len(of_point), np.bool_)
    for i in range(len(of_point)):
        support[i] = of_point[i] >= 0 and structure[np.uint32(of_point[i])] == SUPPORT
    return support


@finite_kernel
def roles_of(
    cell: Ints, places: Places, support: Bools, ground: Ground, clearances: Clearances
) -> tuple[Bytes, Floats]:
    """Each point's role, which `settle_steep` completes, and its height over the ground.

    The cells' values are first copied out to the points, so that the last loop has no look-ups and vectorises.
    """
    own, expected, unseen_m = ground
    step_m, slope, vehicle_height_m, sensor_height_m = clearances
    z = places.z
    distance_m = places.distance_m
    highest_z = np.empty(len(own), _F)
    for c in range(len(own)):
        highest_z[c] = own[c] if own[c] < UNSEEN else expected[c] + _DOUBT * min(unseen_m[c], _LONGEST_DOUBT_M)

    ground_z = np.empty(len(cell), _F)
    highest_ground_z = np.empty(len(cell), _F)
    ground_is_seen = np.empty(len(cell), np.bool_)
    for i in range(len(cell)):
        own_cell = np.uint32(max(cell[i], 0))
        ground_z[i] = expected[own_cell]
        highest_ground_z[i] = highest_z[own_cell]
        ground_is_seen[i] = own[own_cell] < UNSEEN

    role = np.empty(len(cell), np.uint8)
    above_m = np.empty(len(cell), _F)
    for i in range(len(cell)):
        height_m = z[i] - ground_z[i]
        clearance_m = z[i] - highest_ground_z[i]
        is_object = not support[i]
        may_stand = (height_m < -step_m) | ((height_m >= _LOW_M) & ((height_m > step_m) | is_object))
        most_m = _LOW_M if is_object else step_m + slope * (_CELL_M + _CELL_SHARE * distance_m[i])
        stands = ((height_m < 0) & is_object) | ((height_m > 0) & ((not ground_is_seen[i]) | (clearance_m > most_m)))
        # In the blind circle the ground's height is a guess, but the vehicle surely reaches up to its own sensor.
        is_beside_sensor = (not ground_is_seen[i]) & (distance_m[i] < _BESIDE_M) & (z[i] < sensor_height_m)
        standing_role = OVERHEAD if (clearance_m > vehicle_height_m) & (not is_beside_sensor) else OBSTACLE
        found = standing_role + _IF_STEEP * (not stands) if may_stand else GROUND
        role[i] = found if cell[i] >= 0 else IGNORED
        above_m[i] = height_m if cell[i] >= 0 else _F(0)
    return role, above_m


@finite_kernel
def settle_steep(role: Bytes, places: Places, pixels: Pixels) -> None:
    """Decide the roles that depend on how steep the surface is."""
    holder = pixels.point.ravel()
    for i in range(len(role)):
        if role[i] >= _IF_STEEP:
            is_steep = _is_steep(i, places, holder, pixels.pixel[i], pixels.point.shape[1])
            role[i] = role[i] - _IF_STEEP if is_steep else GROUND


@inlined_kernel
def _is_steep(i: int, places: Places, holder: Ints, pixel: int, columns: int) -> bool:
    """Whether the surface rises by over 45 degrees towards the next return above or below that noise cannot reach."""
    for direction in (columns, -columns):
        for rows in range(1, _MOST_ROWS_APART + 1):
            other = pixel + rows * direction
            j = holder[other] if 0 <= other < len(holder) else -1
            if j < 0:
                break
            rise_m = abs(places.z[i] - places.z[j])
            run_m = abs(places.distance_m[i] - places.distance_m[j])
            if max(rise_m, run_m) > _BEYOND_NOISE_M:
                if rise_m > run_m:
                    return True
                break
    return False
