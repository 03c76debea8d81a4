"""What keeps its place beside the sensor while the vehicle drives.

That may be a mast or a trailer, but as well a person who walks in step. So it is only named, and never removed.
"""

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats, Ints
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.body.surroundings import ABOVE_SENSOR_M, Surroundings

_VOXEL_M = 0.2
_REACH_M = 5.0
_SIDE = round(2 * _REACH_M / _VOXEL_M)
_LAYERS = 20

_PROOF_M = 6.0  # A voxel must stay occupied over more travel than a parked car is long.
_MOST_M = 12.0
_LONGEST_STEP_M = 1.0  # So that a proof takes several sweeps at any speed.
_SHORTEST_STEP_M = 0.01
_FORGOTTEN_M = 2.0  # For each sweep that finds a voxel and its neighbours empty.

_HALF_WIDTH_M = 1.8
_OWN_LANE_M = 0.9  # No wall runs along this near to the sensor's track.


class TravelWatch:
    """Adds up, for each voxel around one LiDAR, how far the vehicle has driven while the voxel was occupied."""

    def __init__(self) -> None:
        self._travel_m = np.zeros((_SIDE, _SIDE, _LAYERS), np.float32)
        self._driven_m = 0.0
        self.has_driven = False  # Whether the vehicle is moving, and has come far enough for a proof.

    def observe(self, around: Surroundings, step_m: Doubles) -> Ints:
        """The numbers of the points that have come along. `step_m` is the sensor's level way since the sweep before."""
        is_near = np.hypot(around.xyz[:, 0], around.xyz[:, 1]) < _REACH_M - 0.01
        xyz = around.xyz[is_near]
        length_m = float(np.hypot(*step_m))
        gain_m = np.zeros(len(xyz), np.float32)
        self._driven_m += min(length_m, _LONGEST_STEP_M)
        self.has_driven = length_m > _SHORTEST_STEP_M and self._driven_m >= _PROOF_M
        if length_m > _SHORTEST_STEP_M:
            gain_m[_beside_track(xyz, around.xyz[~is_near], step_m / length_m)] = min(length_m, _LONGEST_STEP_M)
        proven = _add_travel(self._travel_m, xyz, gain_m)
        return around.point[is_near][proven]


def _beside_track(near: Floats, beyond: Floats, heading: Doubles) -> Bools:
    """Which `near` points are on or close to the vehicle's track. A wall keeps its place too, but goes on `beyond`."""
    left = np.array([-heading[1], heading[0]], np.float32)
    aside_m = near[:, :2] @ left
    walls = np.unique(np.round(beyond[:, :2] @ left / _VOXEL_M))
    by_a_wall = np.isin(np.round(aside_m / _VOXEL_M), np.r_[walls - 1, walls, walls + 1])
    return np.asarray((np.abs(aside_m) < _OWN_LANE_M) | ((np.abs(aside_m) < _HALF_WIDTH_M) & ~by_a_wall))


@kernel
def _add_travel(travel_m: Floats, xyz: Floats, gain_m: Floats) -> Bools:
    """Update the voxels, and tell which points lie in one that has come along for `_PROOF_M`.

    Noise moves a point between neighbouring voxels, so a voxel beside an occupied one is not forgotten.
    """
    occupied = np.zeros(travel_m.shape, np.bool_)
    beside = np.zeros((_SIDE + 2, _SIDE + 2, _LAYERS + 2), np.bool_)  # With a rim of one voxel.
    proven = np.empty(len(xyz), np.bool_)
    for n in range(len(xyz)):
        row = int((xyz[n, 0] + _REACH_M) / _VOXEL_M)
        column = int((xyz[n, 1] + _REACH_M) / _VOXEL_M)
        layer = min(int((ABOVE_SENSOR_M - xyz[n, 2]) / _VOXEL_M), _LAYERS - 1)
        if not occupied[row, column, layer]:
            occupied[row, column, layer] = True
            beside[row : row + 3, column : column + 3, layer : layer + 3] = True
            travel_m[row, column, layer] = min(travel_m[row, column, layer] + gain_m[n], _MOST_M)
        proven[n] = travel_m[row, column, layer] >= _PROOF_M
    for row in range(_SIDE):
        for column in range(_SIDE):
            for layer in range(_LAYERS):
                if not beside[row + 1, column + 1, layer + 1]:
                    travel_m[row, column, layer] = max(travel_m[row, column, layer] - _FORGOTTEN_M, 0)
    return proven
