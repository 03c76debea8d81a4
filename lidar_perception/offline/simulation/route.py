"""The lie of the land, the road's course over it, and the car's way along the road."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Doubles

_BEND_REACH_M = 25.0
_HALF_WHEELBASE_M = 1.4
_HALF_TRACK_M = 0.8
_SWAY_RATES_RAD_S = 5.0, 7.0, 0.9  # Of rolling, pitching and weaving.
_ROCKING_RAD = 0.003
_WEAVING_M = 0.25


class Route:
    """An endless road. Places are named by `along` it and `left` of its middle, both in metres.

    Its bends are a sum of two sine waves, and its hills a sum of three.
    """

    def __init__(self, rng: np.random.Generator, *, bendiness: float = 1.0, hilliness: float = 1.0) -> None:
        self.camber = 0.015
        self.lane_width_m = rng.uniform(2.9, 3.7)
        self.speed_m_s = rng.uniform(7, 12)
        self._bend_rates = 2 * np.pi / np.array([rng.uniform(170, 300), rng.uniform(400, 700)])
        self._bend_slopes = bendiness * np.array([rng.uniform(0.15, 0.5), rng.uniform(0, 0.3)])
        self._hill_rates = rng.uniform(0.012, 0.045, (3, 2)) * rng.choice([-1, 1], (3, 2))
        self._hill_heights = hilliness * rng.uniform(0, 0.03, 3) / np.linalg.norm(self._hill_rates, axis=1)
        self._bend_phases, self._hill_phases, self._sway_phases = rng.uniform(0, 2 * np.pi, (3, 3))

    def heading(self, along: ArrayLike) -> Doubles:
        """The road's direction, in radians to the left of the world's x axis."""
        return np.asarray(np.arctan(np.cos(self._bend_angles(along)) @ self._bend_slopes))

    def point(self, along: ArrayLike, left: ArrayLike, up: ArrayLike = 0.0) -> Doubles:
        """A place's world coordinates. Far from the road, cross-sections turn parallel so that the land never folds."""
        along, left, up = np.broadcast_arrays(along, left, up)
        heading = self.heading(along)
        turned_m = _BEND_REACH_M * np.tanh(left / _BEND_REACH_M)
        middle_y = np.sin(self._bend_angles(along)) @ (self._bend_slopes / self._bend_rates)
        x = along - np.sin(heading) * turned_m
        y = middle_y + left + (np.cos(heading) - 1) * turned_m
        hills = np.sin(np.stack([x, y], -1) @ self._hill_rates.T + self._hill_phases) @ self._hill_heights
        z = hills + up - self.camber * np.minimum(np.abs(left), self.lane_width_m)
        return np.stack([x, y, z], -1)

    def poses(self, times_s: Doubles) -> Doubles:
        """The car's (N, 4, 4) poses: x forward, z up, the origin on the road. It weaves and rocks a little."""
        along = self.speed_m_s * times_s
        sway = np.sin(times_s[:, None] * _SWAY_RATES_RAD_S + self._sway_phases)
        left = _WEAVING_M * sway[:, 2] - self.lane_width_m / 2
        forward = self.point(along + _HALF_WHEELBASE_M, left) - self.point(along - _HALF_WHEELBASE_M, left)
        forward /= np.linalg.norm(forward, axis=1, keepdims=True)
        axle = self.point(along, left + _HALF_TRACK_M) - self.point(along, left - _HALF_TRACK_M)
        up = np.cross(forward, axle)
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        rocking = Rotation.from_rotvec(sway * (_ROCKING_RAD, _ROCKING_RAD, 0)).as_matrix()
        base_in_world = np.tile(np.eye(4), (len(times_s), 1, 1))
        base_in_world[:, :3, :3] = np.stack([forward, np.cross(up, forward), up], -1) @ rocking
        base_in_world[:, :3, 3] = self.point(along, left)
        return base_in_world

    def _bend_angles(self, along: ArrayLike) -> Doubles:
        """The argument of each bend's sine wave."""
        return np.asarray(np.asarray(along)[..., None] * self._bend_rates + self._bend_phases[:2])
