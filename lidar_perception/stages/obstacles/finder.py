"""The obstacles stage: it levels a sweep about its LiDAR, finds the ground, and gives each point a role."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.core.poses import inverse, transformed_vectors
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, sqrt
from lidar_perception.kernels.simd_memory import load_points, store_within
from lidar_perception.stages.obstacles.ground import cells_of, find_ground
from lidar_perception.stages.obstacles.pixels import pixels_of
from lidar_perception.stages.obstacles.roles import on_support, roles_of, settle, without
from lidar_perception.stages.obstacles.specks import lone_specks, mark_tiny_specks
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.stixels import Stixels

_F = np.float32
_LEVEL_DEG, _CENTRED_M = 5.0, 0.05


@dataclass(frozen=True, eq=False)
class Obstacles:
    """`role` is IGNORED, GROUND, OBSTACLE or OVERHEAD for each point, and `points` lists those that are OBSTACLE.

    `pose` is that of a level frame about the LiDAR in the cloud's frame; `levelled` tells that the two differ.
    In that frame, but with z counted from the ground plane, each point has `x`, `y`, `z`, a `distance_m`, and a
    bearing `turn` as a share of the circle from behind. `above_m` is its height over the ground below it.
    """

    role: Bytes
    points: Array
    x: Floats
    y: Floats
    z: Floats
    distance_m: Floats
    turn: Floats
    above_m: Floats
    pose: Doubles
    levelled: bool
    sensor: Sensor
    sensor_height_m: float
    settings: ObstacleSettings


def no_obstacles() -> Obstacles:
    """Of a sweep without points, in which all is unknown."""
    role, points, none = np.empty(0, np.uint8), np.empty(0, np.uint32), np.empty(0, _F)
    sensor = Sensor(elevations_deg=(0.0,))
    return Obstacles(
        role, points, none, none, none, none, none, none, np.eye(4), False, sensor, 0.0, ObstacleSettings()
    )


class ObstacleFinder:
    """Once a LiDAR has needed a level frame it keeps it, so that subscribers do not see frames alternate."""

    def __init__(self) -> None:
        self._levelled = False

    def find(
        self,
        xyz: Floats,
        image: RangeImage,
        mounting: Mounting,
        stixels: Stixels,
        settings: ObstacleSettings,
        airborne: Bools | None = None,
    ) -> Obstacles:
        """`xyz` is deskewed. Points without a pixel in any LiDAR's image are ignored, as are `airborne` ones."""
        pose, height_m = _level_pose(mounting)
        tilted = pose[2, 2] < np.cos(np.radians(_LEVEL_DEG))
        self._levelled |= bool(tilted or np.linalg.norm(pose[:3, 3]) > _CENTRED_M)
        to_level = inverse(pose)[:3].astype(_F)
        to_level[2, 3] += height_m
        pixels = pixels_of(image)
        x, y, z, distance_m, turn = polar = _polar(xyz, pixels.pixel, to_level)
        cell, support = cells_of(distance_m, turn), on_support(stixels.structure, stixels.of_point)
        step_m, slope = settings.max_step_m, float(np.tan(np.radians(settings.max_slope_deg)))
        ground = find_ground(cell, distance_m, z, support, step_m, slope)
        role, above_m = roles_of(
            cell, distance_m, z, support, ground, _F(step_m), _F(slope), _F(settings.vehicle_height_m)
        )
        blocking = settle(role, distance_m, z, pixels)
        if settings.drop_specks:
            specks = lone_specks(blocking, pixels)
            mark_tiny_specks(specks, blocking, polar, above_m, pixels, height_m)
            blocking = without(blocking, specks if airborne is None else specks | airborne[blocking], role)
        return Obstacles(
            role, blocking, x, y, z, distance_m, turn, above_m, pose, self._levelled, image.sensor, height_m, settings
        )


def _level_pose(mounting: Mounting) -> tuple[Doubles, float]:
    """With the cloud's x axis as seen from above, or its z axis if x points up or down. Also the LiDAR's height."""
    rotation, offset = mounting.cloud_to_level[:, :3], mounting.cloud_to_level[:, 3]
    up, axis = rotation[2], 0 if abs(rotation[2, 0]) < 0.95 else 2
    forward = np.eye(3)[axis] - up[axis] * up
    forward /= np.linalg.norm(forward)
    pose = np.eye(4)
    left = up[[1, 2, 0]] * forward[[2, 0, 1]] - up[[2, 0, 1]] * forward[[1, 2, 0]]  # np.cross is slow.
    pose[:3, 0], pose[:3, 1], pose[:3, 2] = forward, left, up
    pose[:3, 3] = mounting.sensor_in_cloud[:3, 3]
    return pose, float(up @ pose[:3, 3] + offset[2])


@kernel
def _polar(xyz: Floats, pixel: Ints, to_level: Floats) -> Floats:
    """Rows of x, y, z, distance and turn. A point that does not count has a distance of -1."""
    out = np.empty((5, len(xyz)), _F)
    for i in range(0, len(xyz), SIMD_WIDTH):
        x, y, z = transformed_vectors(to_level, *load_points(xyz, i))
        for row, values in enumerate((x, y, z, sqrt(x * x + y * y), arctan2_deg(y, x) * _F(1 / 360) + _F(0.5))):
            store_within(out, (row, i), values)
    distance_m, turn = out[3], out[4]
    for i in range(len(xyz)):
        counts = (pixel[i] >= 0) & (distance_m[i] < _F(1e5))
        distance_m[i], turn[i] = distance_m[i] if counts else _F(-1), turn[i] if counts else _F(0)
    return out
