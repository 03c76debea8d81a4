"""One part of a turn, and several of them as one sweep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lidar_perception.core.arcs import bins_of
from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.core.poses import applied, inverse
from lidar_perception.stages.map import Mapped
from lidar_perception.stages.obstacles import OBSTACLE, Grid, Obstacles, laser_scan, occupancy_grid
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Seen:
    """What the earlier stages have made of a cloud."""

    prepared: PreparedSweep
    obstacles: Obstacles
    labels: Segmentation
    mapped: Mapped

    @cached_property
    def scan(self) -> Floats:
        """The ranges of this cloud alone."""
        return laser_scan(self.obstacles)

    @cached_property
    def grid(self) -> Grid:
        """The cells of this cloud alone."""
        return occupancy_grid(self.obstacles)


@dataclass(frozen=True, eq=False)
class EarlierPart:
    """An earlier cloud of the turn, as it serves the newest one. `own` has the bins that no later part has seen.

    Unless it `is_placed`, the motion since is unknown and is taken for none. Its obstacles count, but nothing is free.
    """

    seen: Seen
    own: Bools
    level_in_newest: Doubles  # The pose of its level frame in that of the newest part.
    is_placed: bool

    def owns(self, turn: Array) -> Bools:
        """Whether each bearing is its own. They are shares of the circle from behind, in its level frame."""
        return np.asarray(self.own[bins_of(turn)])

    def among_own(self, points: Array) -> Array:
        """Those of these numbers whose points lie in its own bearings."""
        return np.asarray(points[self.owns(self.seen.obstacles.turn[points])])

    def places(self, points: Array) -> Doubles:
        """Where the points with these numbers lie in the newest part's level frame, with z from the LiDAR."""
        found = self.seen.obstacles
        xyz = np.column_stack([found.x[points], found.y[points], found.z[points] - found.sensor_height_m])
        return np.asarray(applied(self.level_in_newest, xyz), np.float64)


def cloud_in_later_cloud(earlier: PreparedSweep, later: PreparedSweep) -> Doubles | None:
    """The pose of one cloud in a later one of its LiDAR, or None if their poses cannot be compared."""
    then = earlier.placement
    now = later.placement
    if then is None or now is None or then.epoch != now.epoch:
        return None
    return np.asarray(inverse(now.cloud_in_world) @ then.cloud_in_world)


def turn_of(x: Array, y: Array) -> Array:
    """The bearings of places, as shares of the circle from behind."""
    return np.asarray(np.arctan2(y, x) / (2 * np.pi) + 0.5)


def joined(newest: Seen, earlier: tuple[EarlierPart, ...]) -> Seen:
    """The parts as one sweep for the tracker, in the newest part's frames. That part's points come first.

    Only the arrays with an entry for each point are joined. The sweep, the image and the scores stay the newest's.
    """
    found = newest.obstacles
    kept = [part.among_own(np.flatnonzero(part.seen.obstacles.distance_m >= 0)) for part in earlier]
    parts = list(zip(earlier, kept, strict=True))

    def column(of: Callable[[Seen], Array]) -> Array:
        return np.concatenate([of(newest), *(of(part.seen)[points] for part, points in parts)])

    def after(own: Floats, moved: Array) -> Floats:
        return np.concatenate([own, moved], dtype=np.float32)

    x, y, z = np.concatenate([part.places(points) for part, points in parts]).T
    role = column(lambda seen: seen.obstacles.role)
    obstacles = replace(
        found,
        role=role,
        points=np.flatnonzero(role == OBSTACLE),
        x=after(found.x, x),
        y=after(found.y, y),
        z=after(found.z, z + found.sensor_height_m),
        distance_m=after(found.distance_m, np.hypot(x, y)),
        turn=after(found.turn, turn_of(x, y)),
        above_m=column(lambda seen: seen.obstacles.above_m),
        marks=column(lambda seen: seen.obstacles.marks),
    )
    label = column(lambda seen: seen.labels.label)
    confidence = column(lambda seen: seen.labels.confidence)
    moving = column(lambda seen: seen.mapped.moving)
    settled = column(lambda seen: seen.mapped.settled)
    labels = replace(newest.labels, label=label, confidence=confidence)
    return Seen(newest.prepared, obstacles, labels, replace(newest.mapped, moving=moving, settled=settled))
