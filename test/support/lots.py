"""Sweeps of blocks on a ground of known shape, cast without the package's simulator, and with any labels."""

from types import SimpleNamespace

import numpy as np

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.objects.view import View
from lidar_perception.stages.obstacles import ObstacleFinder
from lidar_perception.stages.range_image import RangeImageBuilder

HEIGHT_M = 1.73
FLAT = ((-80, 0), (80, 0))


def block(x, y, size, *, bottom=0.0, yaw=0.0, label=Label.SMALL_VEHICLE):
    return SimpleNamespace(centre=np.array([x, y, bottom + size[2] / 2]), size=np.array(size), yaw=yaw, label=label)


def turned(yaw):
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


def cast(blocks=(), profile=FLAT, *, sensor="HDL-64E", at=(0, 0), rotation=None, stamp_ns=0):
    """`profile` is the ground's (x, z) from corner to corner. The sweep has the true labels."""
    azimuth = np.radians(PRESETS[sensor].column_azimuths_deg)
    elevation = np.radians(PRESETS[sensor].row_elevations_deg)[:, None]
    parts = np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation) + 0 * azimuth
    own = np.stack(parts, axis=-1).reshape(-1, 3)
    rays, origin = own if rotation is None else own @ rotation.T, np.array([*at, HEIGHT_M])
    reach, label = np.full(len(rays), 80.0), np.zeros(len(rays), np.uint8)

    def hit(distance, where, kind):
        nearer = where & (distance > 0) & (distance < reach)
        reach[nearer], label[nearer] = distance[nearer], kind

    with np.errstate(divide="ignore", invalid="ignore"):
        for (x0, z0), (x1, z1) in zip(profile, profile[1:], strict=False):  # noqa: RUF007
            slope = (z1 - z0) / (x1 - x0)
            distance = (z0 + slope * (origin[0] - x0) - origin[2]) / (rays[:, 2] - slope * rays[:, 0])
            x = origin[0] + distance * rays[:, 0]
            hit(distance, (x >= x0) & (x <= x1), Label.ROAD)
        for each in blocks:
            start, steps = (origin - each.centre) @ turned(each.yaw), (rays @ turned(each.yaw)).T
            a, b = ((side * each.size / 2 - start)[:, None] / steps for side in (-1, 1))
            enter = np.minimum(a, b).max(axis=0)
            hit(enter, enter < np.maximum(a, b).min(axis=0), each.label)
    reach += np.random.default_rng(stamp_ns).normal(0, 0.015, len(reach))
    return Sweep((own * reach[:, None])[label > 0], label=label[label > 0], stamp_ns=stamp_ns)


def obstacles_in(sweep, label=None, *, sensor="HDL-64E", motion=None, **settings):
    """`label` is given to all points, in place of the true ones."""
    image, mounting = RangeImageBuilder(PRESETS[sensor]).build(sweep, motion)
    labels = sweep.label if label is None else np.full(len(sweep), label)
    stixels = SimpleNamespace(structure=np.array([0, 1], np.uint8), of_point=(labels != Label.ROAD).astype(np.int32))
    return ObstacleFinder().find(sweep.xyz, image, mounting, stixels, ObstacleSettings(**settings))


def labels_of(sweep):
    return SimpleNamespace(label=sweep.label, confidence=np.full(len(sweep), 0.9, np.float32), classes=OUR_CLASSES)


def view_of(sweep, *, sensor="HDL-64E", classes=OUR_CLASSES, **known):
    """What the tracker gets of a sweep whose labels are taken as given, with no map."""
    confidence = np.full(len(sweep), 0.9, np.float32)
    no_map = np.zeros((2, len(sweep)), np.bool_)
    return View(sweep.stamp_ns, obstacles_in(sweep, sensor=sensor), sweep.label, confidence, classes, *no_map, **known)
