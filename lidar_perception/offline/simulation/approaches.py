"""Random scenes in which a vehicle drives up to an edge, a trench or a low thing, until the LiDAR loses sight of it."""

from typing import Literal, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.simulation.hazards import RANGE_NOISE_M, stamp_ns, step_for
from lidar_perception.offline.simulation.lidar import PERIOD_S, measure, scan_pattern
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, join
from lidar_perception.offline.simulation.scene import Scene

Kind = Literal["drop", "step up", "trench", "low thing", "hidden thing"]
KINDS: tuple[Kind, ...] = ("drop", "step up", "trench", "low thing", "hidden thing")
SWEEPS = 12
_GROUND_M = 150.0
_DEPTH_M = 5.0
_OVER_STEP_M = 0.06
_ROAD = Surface(Label.ROAD, 0.2)
_CLUTTER = Surface(Label.CONSTRUCTION, 0.3)
_HOUSES = [box((x, y, 2), (12, 10, 14), _CLUTTER) for x in range(-36, 60, 18) for y in (-17, 17)]
_HIDDEN_SWEEPS = 4


class Seen(NamedTuple):
    """One sweep, and by how much each of its points truly lies above the road, which is negative below it."""

    sweep: Sweep
    rise_m: Doubles
    past_m: Doubles  # How far beyond the hazard's near side the point lies.


class Approach:
    """One seed's sensor, mounting and hazard. The hazard's near side passes through the origin, along `across`.

    The vehicle drives along x. Its odometry is level, as wheels give it, while its body pitches a little.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        rng = self._rng = np.random.default_rng([seed, 26])
        self.kind = KINDS[seed % len(KINDS)]
        self.sensor: Sensor = list(PRESETS.values())[rng.integers(len(PRESETS))]
        self.height_m = rng.uniform(0.5, 2.2)
        self.settings = ObstacleSettings(max_step_m=step_for(self.height_m))
        self._yaw_rad = np.radians(rng.uniform(-30, 30))
        self.ahead = np.array([np.cos(self._yaw_rad), np.sin(self._yaw_rad)])
        blind_m = self.height_m / np.tan(np.radians(-self.sensor.row_elevations_deg.min()))
        self._last_x_m = -rng.uniform(0.4, 0.8) * blind_m - 3.0 * (self.kind == "hidden thing")
        first_x_m = self._last_x_m - rng.uniform(1.2, 2.5) * blind_m
        self._speed_m_s = (self._last_x_m - first_x_m) / (PERIOD_S * (SWEEPS - 1))
        least_m = self.settings.max_step_m + _OVER_STEP_M
        self.size_m = least_m * np.exp(rng.uniform(0, np.log(0.5 / least_m if self.kind == "low thing" else 5)))
        self.length_m = rng.uniform(0.6, 2.0) if self.kind == "trench" else rng.uniform(0.3, 0.8)
        self._world = [*_HOUSES, *(part.placed((0, 0, 0), self._yaw_rad) for part in self._hazard())]

    def x_m(self, number: int) -> float:
        """Where the LiDAR is at a sweep."""
        return float(self._last_x_m + self._speed_m_s * PERIOD_S * (number + 1 - SWEEPS))

    def motion(self) -> Motion:
        """The vehicle's drive."""
        motion = Motion()
        motion.add_transform("base_link", "lidar", None, (0, 0, self.height_m, 0, 0, 0, 1))
        for number in range(-2, SWEEPS + 1):
            pose = (self.x_m(number), 0, 0, 0, 0, 0, 1)
            motion.add_odometry("base_link", stamp_ns(number), pose, (self._speed_m_s, 0, 0, 0, 0, 0))
        return motion

    def cast(self, number: int) -> Seen:
        """The sweep of that number."""
        pattern = scan_pattern(self.sensor)
        rays = pattern.directions.shape[1]
        own = pattern.directions.reshape(-1, 3)
        time_s = pattern.times_s.repeat(rays)
        pitch_rad = np.radians(0.4) * np.sin(0.7 * number + self.seed)
        directions = own + own[:, [2, 1, 0]] * np.array([pitch_rad, 0, -pitch_rad], np.float32)
        origins = np.array([self.x_m(number), 0, self.height_m]) + np.outer(time_s, (self._speed_m_s, 0, 0))
        hits = Scene(join([*self._world, *self._screen(number)])).cast(origins, directions)
        range_m, intensity = measure(hits, directions, self._rng, range_noise_m=RANGE_NOISE_M, dropouts=True)
        kept = np.flatnonzero(np.isfinite(range_m))
        true_xyz = origins[kept] + directions[kept] * hits.distance_m[kept, None]
        sweep = Sweep(
            own[kept] * range_m[kept, None],
            intensity[kept],
            ring=(kept % rays).astype(np.int32) if self.sensor.has_beams else None,
            time_s=time_s[kept].astype(np.float32),
            label=hits.label[kept],
            stamp_ns=stamp_ns(number),
        )
        is_in_lane = np.abs(true_xyz[:, 1]) < 1.0
        return Seen(sweep, true_xyz[:, 2], np.where(is_in_lane, true_xyz[:, :2] @ self.ahead, np.nan))

    def _hazard(self) -> list[Mesh]:
        """The ground with its hazard, whose near side is the plane x = 0."""
        if self.kind == "trench":
            far_side = _slab(self.length_m, _GROUND_M, 0.0)
            return [_slab(-_GROUND_M, 0, 0.0), _slab(0, self.length_m, -self.size_m), far_side]
        if self.kind in ("drop", "step up"):
            return [_slab(-_GROUND_M, 0, 0.0), _slab(0, _GROUND_M, self.size_m * (-1 if self.kind == "drop" else 1))]
        thing = box((self.length_m / 2, 0, self.size_m / 2), (self.length_m, 0.6, self.size_m), _CLUTTER)
        return [_slab(-_GROUND_M, _GROUND_M, 0.0), thing]

    def _screen(self, number: int) -> list[Mesh]:
        """A van that pulls in front of the hidden thing during the last sweeps."""
        if self.kind != "hidden thing" or number < SWEEPS - _HIDDEN_SWEEPS:
            return []
        return [box((-1.5, 0.5 * (SWEEPS - 1 - number), 1.3), (1.2, 5, 2.4), Surface(Label.LARGE_VEHICLE, 0.3))]


def _slab(from_m: float, to_m: float, top_m: float) -> Mesh:
    return box(((from_m + to_m) / 2, 0, top_m - _DEPTH_M / 2), (to_m - from_m, 2 * _GROUND_M, _DEPTH_M), _ROAD)
