"""A road user on its way, and the rays that meet it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, join
from lidar_perception.offline.simulation.scene import Hits, Scene
from lidar_perception.offline.simulation.town.road_users import RoadUser, bounds_of, label_of, poses_between

Way = Callable[[Doubles], Doubles]  # From (N,) times to (N, 2) places, as along and left.
Land = Callable[[Doubles], Doubles]  # From (N, 2) places to their points in the world.
_STEP_S = 0.01
_POSTURE_M = 0.35  # A walker takes the next posture after this distance.


@dataclass(eq=False)
class Mover:
    """A road user that follows a `way` over the `land`. `facing` is a unit vector, as along and left."""

    id: int
    postures: list[Mesh]
    way: Way
    facing: Doubles
    land: Land
    _scenes: dict[int, Scene] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.label = label_of(self.postures[0])
        self.bounds = bounds_of(join(self.postures))

    def at(self, time_s: float) -> RoadUser:
        """Where it is at that time, and how it moves."""
        places = self.way(time_s + np.array([-_STEP_S, 0, _STEP_S]))
        half_base = 0.6 * self.bounds[1, 0] * self.facing
        ends = self.land(np.concatenate([places - half_base, places + half_base]))
        before, now, after = poses_between(ends[:3], ends[3:], upright=self.label == Label.PERSON)
        velocity_m_s = (after[:3, 3] - before[:3, 3]) / (2 * _STEP_S)
        return RoadUser(self.id, self.label, self.bounds, now, velocity_m_s)

    def intercept(self, hits: Hits, origins: Array, directions: Floats, time_s: float, offsets_s: Array) -> None:
        """Enter it into the `hits` of the rays that meet it first. Each ray leaves `offsets_s` after `time_s`.

        Within that short time, it moves straight on. So each ray is shifted back by that much, and meets it at rest.
        """
        user = self.at(time_s)
        rotation = user.user_in_world[:3, :3]
        position = user.user_in_world[:3, 3]
        towards = position + rotation @ self.bounds.mean(axis=0) - origins[-1]
        distance_m = np.linalg.norm(towards)
        drift_m = np.linalg.norm(origins[0] - origins[-1]) + np.linalg.norm(user.velocity_m_s * offsets_s[0])
        radius_m = np.linalg.norm(self.bounds[1] - self.bounds[0]) / 2 + drift_m
        least_m = np.sqrt(distance_m**2 - radius_m**2) if distance_m > radius_m else -np.inf
        rays = np.flatnonzero(directions @ towards.astype(np.float32) > least_m)
        rays = rays[hits.distance_m[rays] > distance_m - radius_m]
        if not len(rays):
            return
        starts = origins[rays] - position - offsets_s[rays, None] * user.velocity_m_s
        own = self._scene(time_s).cast(starts @ rotation, directions[rays] @ rotation)
        own.normal[:] = own.normal @ rotation.T
        nearer = own.distance_m < hits.distance_m[rays]
        for name, values in vars(own).items():
            getattr(hits, name)[rays[nearer]] = values[nearer]

    def _scene(self, time_s: float) -> Scene:
        """Its posture at that time, ready for rays in its own frame."""
        walked_m = self.way(np.array([time_s]))[0] @ self.facing
        posture = int(walked_m // _POSTURE_M) % len(self.postures)
        if posture not in self._scenes:
            self._scenes[posture] = Scene(self.postures[posture])
        return self._scenes[posture]
