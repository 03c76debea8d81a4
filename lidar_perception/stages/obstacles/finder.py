"""The obstacles of a sweep: it is levelled about its LiDAR, its ground is found, and each point gets a role."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.stages.obstacles.beam_walk import walk_beams
from lidar_perception.stages.obstacles.ground import cells_of, find_ground
from lidar_perception.stages.obstacles.hillsides import keep_hillsides
from lidar_perception.stages.obstacles.pixels import Pixels, pixels_of
from lidar_perception.stages.obstacles.places import Places, level_pose, places_of
from lidar_perception.stages.obstacles.profile import UNSURE
from lidar_perception.stages.obstacles.rims import mark_rims
from lidar_perception.stages.obstacles.roles import IGNORED, OBSTACLE, Clearances, on_support, roles_of, settle_steep
from lidar_perception.stages.obstacles.specks import find_specks
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.stixels import Stixels

_F = np.float32
_LEVEL_DEG = 5.0
_CENTRED_M = 0.05
_NO_POINTS = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each point's role and place. Places are in a level frame about the LiDAR, with z from the ground plane."""

    role: Bytes  # IGNORED, GROUND, OBSTACLE or OVERHEAD.
    points: Array  # The numbers of those that are OBSTACLE.
    x: Floats
    y: Floats
    z: Floats
    distance_m: Floats
    turn: Floats  # The bearing, as a share of the circle from behind.
    above_m: Floats  # The height over the ground below the point.
    marks: Bytes  # The bits EDGE, BEYOND_EDGE, CLEAR and UNSURE.
    pose: Doubles  # That of the level frame in the cloud's frame.
    levelled: bool  # Whether the two frames differ enough for `scan` and `grid` to need the level one.
    sensor: Sensor
    sensor_height_m: float
    settings: ObstacleSettings
    weather: Array  # The numbers of the points that would block, but are flakes or spray.
    specks: Array  # The same for lone returns in mid-air. Since they may be something's edge, their cells are not free.

    def removed(self) -> dict[str, int]:
        """How many points were kept out of the obstacles, by cause."""
        return {"weather": len(self.weather), "specks": len(self.specks)}


def no_obstacles() -> Obstacles:
    """The obstacles of a sweep without points, in which all is unknown."""
    no_bytes = np.empty(0, np.uint8)
    no_floats = np.empty(0, _F)
    return Obstacles(
        role=no_bytes,
        points=_NO_POINTS,
        **dict.fromkeys(Places._fields, no_floats),
        above_m=no_floats,
        marks=no_bytes,
        pose=np.eye(4),
        levelled=False,
        sensor=Sensor(elevations_deg=(0.0,)),
        sensor_height_m=0.0,
        settings=ObstacleSettings(),
        weather=_NO_POINTS,
        specks=_NO_POINTS,
    )


class ObstacleFinder:
    """Finds one LiDAR's obstacles. Once it has needed a level frame it keeps that, so that frames do not alternate."""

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
        reflections: Array | None = None,
    ) -> Obstacles:
        """The obstacles among the deskewed points. Those without a pixel are ignored, as are `reflections`."""
        level_in_cloud, height_m = level_pose(mounting)
        is_tilted = level_in_cloud[2, 2] < np.cos(np.radians(_LEVEL_DEG))
        self._levelled |= bool(is_tilted or np.linalg.norm(level_in_cloud[:3, 3]) > _CENTRED_M)
        pixels = pixels_of(image)
        places = places_of(xyz, pixels.pixel, level_in_cloud, height_m)
        if reflections is not None:
            places.distance_m[reflections] = -1

        support = on_support(stixels.structure, stixels.of_point)
        slope = np.tan(np.radians(settings.max_slope_deg))
        clearances = Clearances(_F(settings.max_step_m), _F(slope), _F(settings.vehicle_height_m), _F(height_m))
        cell = cells_of(places.distance_m, places.turn)
        role, above_m = _roles(cell, places, pixels, support, clearances)
        weather, specks = _in_mid_air(role, pixels, airborne) if settings.drop_specks else (_NO_POINTS, _NO_POINTS)
        role[weather] = IGNORED
        role[specks] = IGNORED
        marks = np.zeros(len(role), np.uint8)
        walk_beams(image, places, height_m, settings, role, marks)
        for other_image, other_mounting in image.others:
            other_in_cloud, other_height_m = level_pose(other_mounting)
            other_places = places_of(xyz, other_image.pixel, other_in_cloud, other_height_m)
            walk_beams(other_image, other_places, other_height_m, settings, role, marks)
        role[(marks & UNSURE != 0) & ~support] = IGNORED  # Neither its place nor its class says that it is ground.
        mark_rims(cell, places.z, above_m, role, clearances, marks)
        return Obstacles(
            role=role,
            points=np.flatnonzero(role == OBSTACLE),
            **places._asdict(),
            above_m=above_m,
            marks=marks,
            pose=level_in_cloud,
            levelled=self._levelled,
            sensor=image.sensor,
            sensor_height_m=height_m,
            settings=settings,
            weather=weather,
            specks=specks,
        )


def _roles(cell: Ints, places: Places, pixels: Pixels, support: Bools, clearances: Clearances) -> tuple[Bytes, Floats]:
    """Each point's role by its height over the ground of its cell, and that height."""
    ground = find_ground(cell, places.distance_m, places.z, support, float(clearances.step_m), float(clearances.slope))
    role, above_m = roles_of(cell, places, support, ground, clearances)
    settle_steep(role, places, pixels)
    keep_hillsides(np.ascontiguousarray(pixels.point), places, clearances, role)
    return role, above_m


def _in_mid_air(role: Bytes, pixels: Pixels, airborne: Bools | None) -> tuple[Array, Array]:
    """The numbers of the obstacle points that are weather, and of the others that are specks."""
    blocking = np.flatnonzero(role == OBSTACLE)
    is_weather = np.zeros(len(blocking), np.bool_) if airborne is None else airborne[blocking]
    return blocking[is_weather], blocking[find_specks(blocking, pixels) & ~is_weather]
