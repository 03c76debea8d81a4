"""Drives through the lots of `lots`, through all stages that lead to the map, with the true labels."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from lots import FLAT, HEIGHT_M, block, cast

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import Settings
from lidar_perception.stages.map import MapStage, with_memory
from lidar_perception.stages.obstacles import ObstacleStage, laser_scan
from lidar_perception.stages.platform import PlatformStage
from lidar_perception.stages.preprocess import Preprocessor

HOUSES = [block(x, y, (12, 6, 8), label=Label.CONSTRUCTION) for x in (-18, 0, 18) for y in (-14, 14)]


def level_motion():
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (0, 0, HEIGHT_M, 0, 0, 0, 1))
    return motion


class Drive:
    """Takes a sweep every `period_s`. The odometry is exact, unless a step is given another pose."""

    def __init__(self, sensor="HDL-32E", period_s=0.3, **settings):
        self._period_ns = round(period_s * 1e9)
        self.sensor = sensor
        self.settings = Settings(**{"sensor": sensor, "odometry": {"enabled": False}} | settings)
        self.motion = level_motion()
        self.stamp_ns = 10**11
        self.maps = MapStage()
        self.mapped = None
        self._preprocessor = Preprocessor(self.settings)
        self._platform = PlatformStage()
        self._obstacles = ObstacleStage()

    def step(self, x, blocks=(), profile=FLAT, *, pose=None, rotation=None, relabel=None, keep=None, lidar=""):
        """One more sweep, from above `x`. `relabel` and `keep` take its points, and give labels and a choice."""
        self.stamp_ns += self._period_ns if lidar == "" else 0
        if pose is not False and lidar == "":
            for stamp_ns in [self.stamp_ns - self._period_ns] * (self.mapped is None) + [self.stamp_ns]:
                self.motion.add_odometry("base_link", stamp_ns, pose or (x, 0, 0, 0, 0, 0, 1), (0,) * 6)
        world = [*HOUSES, *blocks]
        sweep = cast(world, profile, sensor=self.sensor, at=(x, 0), rotation=rotation, stamp_ns=self.stamp_ns)
        if relabel:
            sweep = replace(sweep, label=relabel(sweep).astype(np.uint8))
        if keep:
            sweep = replace(sweep, xyz=sweep.xyz[keep(sweep)], label=sweep.label[keep(sweep)])
        self.prepared = self._platform.apply(self._preprocessor.prepare(sweep, self.motion, lidar=lidar))
        is_object = ~np.isin(sweep.label, GROUND_LABELS)
        stixels = SimpleNamespace(structure=np.array([0, 1], np.uint8), of_point=is_object.astype(np.int32))
        self.obstacles = self._obstacles.find(self.prepared, stixels, SimpleNamespace(airborne=None))
        confidence = np.full(len(sweep), 0.9, np.float32)
        labels = SimpleNamespace(label=sweep.label, confidence=confidence, classes=OUR_CLASSES)
        self.mapped = self.maps.update(self.prepared, self.obstacles, labels)
        self.sweep = sweep
        return self.mapped

    def cells(self, x_range, y_range=(-0.1, 0.1), layer="cells"):
        """The map's cells in a rectangle of its frame."""
        kept = self.mapped.map
        spans = (np.array([x_range, y_range]) - kept.corner_in_frame[:2, 3:]) / kept.cell_m
        (left, right), (low, high) = np.floor(spans).astype(int)
        return getattr(kept, layer)[low : high + 1, left : right + 1]

    def scan_ahead(self):
        scan = with_memory(laser_scan(self.obstacles), self.mapped.remembered)
        return scan[len(scan) // 2]
