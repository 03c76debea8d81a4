"""Random scenes of things that stand in a vehicle's way, on ground that slopes and bends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Array, Doubles, Ints
from lidar_perception.core.classes import Label
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import pose_values
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.simulation.lidar import PERIOD_S, measure, scan_pattern
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, ellipsoid, join, sheet, tube
from lidar_perception.offline.simulation.scene import Scene

RANGE_NOISE_M = 0.015
_GROUND_M = 150.0
_STEEPEST = 0.2
_FARTHEST_THING_M = 45.0
_CAR_STEP_M = ObstacleSettings().max_step_m
_ROBOT_STEP_M = 0.08
_LOWEST_CAR_SENSOR_M = 1.2
_SWEEPS_KEEPING_PACE = 8  # At speed, enough for anything that travels along to be noticed.


@dataclass(frozen=True)
class Terrain:
    """Ground that is level in the vehicle's own axes up to a straight line, and then rises or falls by `grade`."""

    bend_m: float
    towards: Doubles  # The unit vector from the vehicle to the nearest point of that line.
    grade: float

    def z(self, xy: Array) -> Doubles:
        """The ground's height at each place."""
        return np.asarray(self.grade * np.maximum(xy @ self.towards - self.bend_m, 0))

    def mesh(self) -> Mesh:
        """The two planes."""
        aside = np.array([-self.towards[1], self.towards[0]])
        out_m, aside_m = np.meshgrid([-_GROUND_M, self.bend_m, _GROUND_M], [-_GROUND_M, _GROUND_M])
        xy = out_m[..., None] * self.towards + aside_m[..., None] * aside
        return sheet(np.dstack([xy, self.z(xy)]), Surface(Label.ROAD, 0.2))


class Cast(NamedTuple):
    """One sweep of a scene, with the truth for each point."""

    sweep: Sweep
    thing: Ints  # The number of the thing that it lies on, or -1.
    height_m: Doubles  # Over the ground below it, without the sensor's noise.
    ground_z: Doubles  # That ground's height over the vehicle's.


class HazardScene:
    """One seed's sensor, mounting, ground, speed and things. The first thing may keep pace with the vehicle."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        rng = self._rng = np.random.default_rng([seed, 25])
        self.sensor: Sensor = list(PRESETS.values())[rng.integers(len(PRESETS))]
        self.lidar_in_base = np.eye(4)
        self.lidar_in_base[2, 3] = height_m = rng.uniform(0.5, 2.5)
        self.lidar_in_base[:3, :3] = Rotation.from_euler("xy", rng.uniform(-3, 3, 2), degrees=True).as_matrix()
        self.settings = ObstacleSettings(max_step_m=step_for(height_m))
        self.speed_m_s = rng.uniform(0, 15)
        grade = rng.choice([0, rng.uniform(-_STEEPEST, _STEEPEST)])
        self.terrain = Terrain(rng.uniform(5, 30) + self.speed_m_s, self._direction(), grade)
        self.keeps_pace = rng.random() < 0.1
        self.sweeps = _SWEEPS_KEEPING_PACE if self.keeps_pace else 1
        distances_m = np.exp(rng.uniform(np.log(2), np.log(_FARTHEST_THING_M), rng.integers(3, 9)))
        if self.keeps_pace:
            distances_m[0] = rng.uniform(1, 3)
        self._things = [self._thing(distance_m) for distance_m in distances_m]

    def motion(self) -> Motion:
        """The vehicle's drive along x, which ends at the origin with the last sweep."""
        motion = Motion()
        motion.add_transform("base_link", "lidar", None, pose_values(self.lidar_in_base))
        for number in range(-2, self.sweeps + 1):
            pose = (self._x_m(number), 0, 0, 0, 0, 0, 1)
            motion.add_odometry("base_link", stamp_ns(number), pose, (self.speed_m_s, 0, 0, 0, 0, 0))
        return motion

    def cast(self, number: int) -> Cast:
        """The sweep of that number, as a driver gives it: with noise and dropouts, and skewed by the motion."""
        way = np.array([self._x_m(number), 0, 0])
        things = [self._things[0].placed(way * self.keeps_pace), *self._things[1:]]
        meshes = [self.terrain.mesh(), *things]
        pattern = scan_pattern(self.sensor)
        rays = pattern.directions.shape[1]
        own = pattern.directions.reshape(-1, 3)
        time_s = pattern.times_s.repeat(rays) * (not self.keeps_pace)  # What keeps pace must not be skewed.
        origins = self.lidar_in_base[:3, 3] + way + np.outer(time_s, (self.speed_m_s, 0, 0))
        directions = own @ self.lidar_in_base[:3, :3].T.astype(np.float32)
        hits = Scene(join(meshes)).cast(origins, directions)
        range_m, intensity = measure(hits, directions, self._rng, range_noise_m=RANGE_NOISE_M, dropouts=True)

        kept = np.flatnonzero(np.isfinite(range_m))
        true_xyz = origins[kept] + directions[kept] * hits.distance_m[kept, None]
        ends = np.cumsum([len(mesh.triangles) for mesh in meshes])
        sweep = Sweep(
            own[kept] * range_m[kept, None],
            intensity[kept],
            ring=(kept % rays).astype(np.int32) if self.sensor.has_beams else None,
            time_s=time_s[kept].astype(np.float32),
            label=hits.label[kept],
            stamp_ns=stamp_ns(number),
        )
        thing = np.searchsorted(ends, hits.triangle[kept], side="right").astype(np.int32) - 1
        ground_z = self.terrain.z(true_xyz[:, :2])
        return Cast(sweep, thing, true_xyz[:, 2] - ground_z, ground_z)

    def _x_m(self, number: int) -> float:
        return self.speed_m_s * PERIOD_S * (number + 1 - self.sweeps)

    def _direction(self) -> Doubles:
        """A bearing in the sensor's view."""
        bearing = np.radians(self._rng.uniform(*self.sensor.azimuth_range_deg))
        return np.array([np.cos(bearing), np.sin(bearing)])

    def _thing(self, distance_m: float) -> Mesh:
        """A random shape that stands on the ground, with its nearest part at about that distance."""
        shape = _shape(self._rng)
        radius_m = np.linalg.norm(shape.triangles[..., :2], axis=-1).max()
        xy = self._direction() * (distance_m + radius_m)
        return shape.placed((*xy, float(self.terrain.z(xy))), self._rng.uniform(0, 2 * np.pi))


def step_for(height_m: float) -> float:
    """The highest step of the vehicle that would carry a LiDAR at that height."""
    return _CAR_STEP_M if height_m > _LOWEST_CAR_SENSOR_M else _ROBOT_STEP_M


def stamp_ns(number: int) -> int:
    """The stamp of a scene's sweep."""
    return round((100 + number * PERIOD_S) * 1e9)


def _shape(rng: np.random.Generator) -> Mesh:
    """A crate, a post, a standing or lying person, a rock, a car or a lorry, as dark or bright as real ones."""
    reflectance = rng.uniform(0.03, 0.6)
    person = Surface(Label.PERSON, reflectance)
    clutter = Surface(Label.CONSTRUCTION, reflectance)
    kind = rng.choice(["crate", "post", "person", "lying", "rock", "car", "lorry"])
    if kind == "crate":
        size = rng.uniform((0.2, 0.2, 0.2), (1.5, 1.5, 1.2))
        return box((0, 0, size[2] / 2), size, clutter)
    if kind == "post":
        return tube((0, 0, 0), (0, 0, rng.uniform(0.4, 3)), rng.uniform(0.02, 0.15), Surface(Label.POLE, reflectance))
    if kind == "person":
        tall_m = rng.uniform(0.8, 1.9)
        trunk = tube((0, 0, 0), (0, 0, 0.85 * tall_m), 0.12 * tall_m, person)
        return join([trunk, ellipsoid((0, 0, 0.92 * tall_m), (0.09, 0.09, 0.08 * tall_m), person)])
    if kind == "lying":
        radius_m = rng.uniform(0.12, 0.2)
        return tube((-0.85, 0, radius_m), (0.85, 0, radius_m), radius_m, person)
    if kind == "rock":
        radii = rng.uniform(0.15, 0.5, 3)
        return ellipsoid((0, 0, 0.6 * radii[2]), radii, clutter)
    if kind == "car":
        paint = Surface(Label.SMALL_VEHICLE, reflectance, loss=0.1)
        return join([box((0, 0, 0.55), (4.4, 1.8, 0.7), paint), box((0, 0, 1.15), (2.6, 1.7, 0.5), paint, (0.7, 0.9))])
    return box((0, 0, 2), (rng.uniform(6, 12), 2.5, 3), Surface(Label.LARGE_VEHICLE, reflectance))
