"""What the map takes of one sweep."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats, Ints
from lidar_perception.core.poses import inverse
from lidar_perception.stages.obstacles import Obstacles, edge_points, sure_ground_points, unsure_points
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation import Segmentation

_FEWEST_BEARINGS = 90
_MOST_BEARINGS = 720
_LEVEL_DEG = 5.0


class Viewpoint(NamedTuple):
    """One LiDAR in a cloud."""

    place: Doubles  # Its x, y, z and 1 among the obstacles' places.
    pixel: Ints  # By point, and -1 for another LiDAR's.
    bearings: int  # So many columns in a turn all get returns.


@dataclass(frozen=True, eq=False)
class Observation:
    """A sweep's obstacles and labels, with its pose. The lists of points hold their numbers in the sweep."""

    source: tuple[str, str]  # The LiDAR's name and the cloud's frame.
    stamp_ns: int
    frame: str
    cloud_in_world: Doubles
    most_tilt_deg: float | None  # Set where the fixed frame is not known to be level.
    may_be_moving: bool  # The LiDAR only seems to stand still, as it would between plain walls.
    obstacles: Obstacles
    viewpoints: list[Viewpoint]
    label: Bytes
    confidence: Floats
    kinds: Bytes  # By class id, the class of ours that holds it.
    ground: Array
    unsure: Array
    edges: Array
    travelling: Array

    @property
    def level_in_world(self) -> Doubles:
        """The pose of the level frame about the LiDAR."""
        return self.cloud_in_world @ self.obstacles.pose


def is_in_tf(prepared: PreparedSweep) -> bool:
    """Whether tf leads from a sweep's frame to its fixed frame."""
    sweep = prepared.sweep
    frame = prepared.placement.frame if prepared.placement else sweep.frame
    return frame == sweep.frame or prepared.motion.transform(frame, sweep.frame, sweep.stamp_ns) is not None


def observe(prepared: PreparedSweep, obstacles: Obstacles, labels: Segmentation) -> Observation:
    """Gather what the map needs. A sweep without a pose is placed in its own frame."""
    placement = prepared.placement
    views = [(prepared.image, prepared.mounting), *prepared.image.others]
    return Observation(
        source=(prepared.lidar, prepared.sweep.frame),
        stamp_ns=prepared.sweep.stamp_ns,
        frame=placement.frame if placement else prepared.sweep.frame,
        cloud_in_world=placement.cloud_in_world if placement else np.eye(4),
        most_tilt_deg=None if placement and is_in_tf(prepared) else _LEVEL_DEG,
        may_be_moving=bool(placement and placement.assumed_still and prepared.settings.platform != "fixed"),
        obstacles=obstacles,
        viewpoints=[_viewpoint(image, mounting, obstacles) for image, mounting in views],
        label=labels.label,
        confidence=labels.confidence,
        kinds=labels.classes.kinds,
        ground=sure_ground_points(obstacles),
        unsure=unsure_points(obstacles),
        edges=edge_points(obstacles),
        travelling=prepared.body.travelling,
    )


def _viewpoint(image: RangeImage, mounting: Mounting, obstacles: Obstacles) -> Viewpoint:
    place = inverse(obstacles.pose) @ mounting.sensor_in_cloud[:, 3]
    place[2] += obstacles.sensor_height_m
    in_a_turn = image.sensor.columns * 360 / np.ptp(image.sensor.azimuth_range_deg)
    return Viewpoint(place, image.pixel, int(np.clip(in_a_turn * 0.7, _FEWEST_BEARINGS, _MOST_BEARINGS)))
