"""Where the map's square lies in the fixed frame, and how far the vehicle has come."""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.poses import inverse

_STEEPEST_HILL_DEG = 30.0
_MOST_OFF_CENTRE = 0.04  # Of the side. Rolling copies every layer, so it is not done for each cell of the way.
_LEAST_TRAVEL_M = 0.2  # Poses jitter by less, and that is no travel.
_TURN_RADIUS_M = 2.0  # A turn counts as the way of a place at this distance.
_STANDING_M = 0.02


class MapFrame:
    """The square's place. Its axes are the fixed frame's, or the first sweep's level ones if those are far from level.

    `most_tilt_deg` says how far. A frame that began as a LiDAR's own is tilted as that LiDAR is mounted.
    """

    def __init__(self, level_in_world: Doubles, side: int, cell_m: float, most_tilt_deg: float | None = None) -> None:
        self._side = side
        self._cell_m = cell_m
        up = level_in_world[:3, 2]
        is_level = up[2] > np.cos(np.radians(most_tilt_deg or _STEEPEST_HILL_DEG))
        self._world_to_axes = np.eye(4)
        if not is_level:
            self._world_to_axes[:3, :3] = level_in_world[:3, :3].T
        level_in_axes = self._world_to_axes @ level_in_world
        self._world_to_axes[2, 3] = -level_in_axes[2, 3]  # Heights stay small, so that float32 holds them.
        self._corner = self._corner_about(level_in_axes)

    @property
    def world_to_map(self) -> Doubles:
        """The transform into metres from the square's corner."""
        transform = self._world_to_axes.copy()
        transform[:2, 3] -= self._corner * self._cell_m
        return transform

    def follow(self, level_in_world: Doubles) -> tuple[int, int]:
        """Centre the square on a LiDAR that has come off its middle. Return by how many columns and rows it moved."""
        shift = self._corner_about(self._world_to_axes @ level_in_world) - self._corner
        if np.abs(shift).max() <= _MOST_OFF_CENTRE * self._side:
            return 0, 0
        self._corner = self._corner + shift
        return int(shift[0]), int(shift[1])

    def _corner_about(self, level_in_axes: Doubles) -> Doubles:
        return np.asarray(np.floor(level_in_axes[:2, 3] / self._cell_m) - self._side // 2)


class Odometer:
    """Adds up a LiDAR's way, with its turns. Poses drift with it."""

    def __init__(self) -> None:
        self._anchor: Doubles | None = None
        self._last: Doubles | None = None
        self.has_stood = False  # Whether the last two poses are the same.

    def advance(self, level_in_world: Doubles) -> float:
        """Take the next pose, and return the way that it adds."""
        self.has_stood = self._last is not None and _way_m(self._last, level_in_world) < _STANDING_M
        self._last = level_in_world
        if self._anchor is None:
            self._anchor = level_in_world
        way_m = _way_m(self._anchor, level_in_world)
        if way_m < _LEAST_TRAVEL_M:
            return 0.0
        self._anchor = level_in_world
        return way_m


def _way_m(start: Doubles, end: Doubles) -> float:
    step = inverse(start) @ end
    return float(np.linalg.norm(step[:3, 3]) + _TURN_RADIUS_M * abs(np.arctan2(step[1, 0], step[0, 0])))
