"""What the pipeline makes of one sweep."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Records
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.poses import inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import outputs
from lidar_perception.io.driving_messages import grid_message, scan_message
from lidar_perception.io.messages import cloud_message, odometry_message, transforms_message
from lidar_perception.kernels.approximations import CONFIDENCE_STEPS, all_rounded
from lidar_perception.stages.body import BoxProposal
from lidar_perception.stages.camera.transfer import CameraState
from lidar_perception.stages.circle import Circle
from lidar_perception.stages.health.monitor import Health
from lidar_perception.stages.map import Map, Mapped, with_memory
from lidar_perception.stages.objects import Objects, marker_message, no_objects
from lidar_perception.stages.obstacles import SCAN_RANGE_M, Grid, Obstacles, laser_scan, no_obstacles, occupancy_grid
from lidar_perception.stages.odometry import Odometry, Placement
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.realism import Regions
from lidar_perception.stages.segmentation import familiarity
from lidar_perception.stages.stixels.extraction import Stixels

_LEVEL_FRAME_HOLDS_NS = 60_000_000
_TIMED = [
    "odometry",
    "body",
    "deskew",
    "range_image",
    "segmentation",
    "fusion",
    "cameras",
    "stixels",
    "obstacles",
    "map",
    "objects",
    "realism",
    "health",
    "total",
]


@dataclass(frozen=True, eq=False)
class Result:
    """All that the pipeline makes of one sweep.

    `xyz`, `label` and `confidence` are in the sweep's order; no-returns are NaN with label 0.
    `deskew_mode` names the source of the motion, or is "none". `warnings` say what was missing or doubtful.
    `classes` has each label's name and colour. `odometry` is there while the motion is estimated from the sweeps.
    `removed` counts the points that were kept out of the obstacles, by cause. `body_proposal` is there while something
    travels along that may be a part of the vehicle. `platform` is the one whose defaults were taken.
    `placement` is the cloud's pose in a fixed frame, if that is known.
    `unfamiliarity` is above 1 if the sweep is unlike the model's training data, and None if the model cannot tell.
    """

    sweep: Sweep
    xyz: Floats
    label: Bytes
    confidence: Floats
    stixels: Stixels
    realism: Regions | None
    health: Health
    deskew_mode: str
    image: RangeImage
    mounting: Mounting
    timings_ms: dict[str, float]
    warnings: tuple[str, ...]
    cameras: tuple[CameraState, ...] = ()
    classes: ClassMap = OUR_CLASSES
    odometry: Odometry | None = None
    obstacles: Obstacles = field(default_factory=no_obstacles)
    objects: Objects = field(default_factory=no_objects)
    removed: dict[str, int] = field(default_factory=dict)
    body_proposal: BoxProposal | None = None
    mapped: Mapped | None = None
    platform: str = "car"
    circle: Circle | None = None
    placement: Placement | None = None
    unfamiliarity: float | None = None

    @property
    def map(self) -> Map | None:
        """The remembered surroundings, unless the map is turned off."""
        return self.mapped.map if self.mapped else None

    @cached_property
    def moving(self) -> Bools:
        """Which points move over the ground: those of moving objects, and those in space that was seen empty."""
        of_objects = self.objects.for_points(self.objects.moving, len(self.label))
        return of_objects | self.mapped.moving if self.mapped else of_objects

    @cached_property
    def scan(self) -> Floats:
        """The nearest obstacle or drop, seen or remembered, at even bearings from -pi in the frame `obstacles.pose`."""
        seen = self.circle.scan() if self.circle else laser_scan(self.obstacles)
        return seen if not self.mapped or self.mapped.remembered is None else with_memory(seen, self.mapped.remembered)

    @cached_property
    def grid(self) -> Grid:
        """The free, occupied and unknown cells, in the same frame. Like `scan`, it is made on first use."""
        return self.circle.grid() if self.circle else occupancy_grid(self.obstacles)


def with_doubt(result: Result) -> Result:
    """The result as it is or, for an unfamiliar sweep, with a warning and less confidence in every class.

    This comes after all stages, so that none of them depends on it.
    """
    if not familiarity.is_unfamiliar(result.unfamiliarity):
        return result
    return replace(
        result,
        confidence=result.confidence * familiarity.TRUST,
        stixels=replace(result.stixels, confidence=result.stixels.confidence * familiarity.TRUST),
        objects=replace(result.objects, confidence=result.objects.confidence * familiarity.TRUST),
        warnings=(*result.warnings, familiarity.WARNING),
    )


def in_pipeline_order(timings_ms: dict[str, float]) -> dict[str, float]:
    """The stages' times in a fixed order, whichever thread was done first."""
    return dict(sorted(timings_ms.items(), key=lambda timing: _TIMED.index(timing[0])))


def point_records(result: Result) -> Records:
    """The records of the topic `points`, in the sweep's shape."""
    sweep = result.sweep
    intensity = np.zeros(len(sweep), np.float32) if sweep.intensity is None else sweep.intensity
    confidence = all_rounded(result.confidence, CONFIDENCE_STEPS)
    object_id = result.objects.for_points(result.objects.id, len(sweep))
    records = outputs.packed_points(
        result.xyz, intensity, result.label, confidence, result.stixels.of_point, object_id, result.moving
    )
    return records.reshape(sweep.shape or (1, len(sweep)))


def stixel_records(stixels: Stixels) -> Records:
    """The records of the topic `stixels`."""
    what = stixels.width_m, stixels.structure, stixels.label, stixels.confidence
    where = stixels.column, stixels.bottom_row, stixels.top_row
    return _records(outputs.STIXEL_RECORD, *stixels.foot.T, *stixels.head.T, *what, *where)


def region_records(regions: Regions) -> Records:
    """The records of the topic `realism`."""
    return _records(outputs.REGION_RECORD, *regions.centres.T, *regions.probabilities.T, regions.anomaly)


def odometry_of(odometry: Odometry, sweep: Sweep) -> Any:
    """The message of the topic `odometry`."""
    return odometry_message(sweep.stamp_ns, odometry.frame, sweep.frame_id, odometry.pose, odometry.twist)


def obstacles_of(result: Result, _: str = "") -> Any:
    """The message of the topic `obstacles`."""
    sweep = result.sweep
    points = result.obstacles.points
    intensity = np.zeros(len(points)) if sweep.intensity is None else sweep.intensity.take(points)
    columns = *result.xyz.take(points, axis=0).T, intensity, result.label.take(points)
    return cloud_message(_records(outputs.OBSTACLE_RECORD, *columns), sweep.stamp_ns, sweep.frame_id)


def objects_of(result: Result, _: str = "") -> Any:
    """The message of the topic `objects`."""
    sweep = result.sweep
    found = result.objects
    vx, vy, vz = found.velocity.T
    box = *found.centre.T, *found.size.T, found.yaw
    what = found.label, found.confidence, found.id
    trust = found.existence, found.age_s, found.moving, found.sigma_m, found.sigma_m_s
    records = _records(outputs.OBJECT_RECORD, *box, vx, vy, *what, vz, *found.orientation.T, *trust)
    return cloud_message(records, sweep.stamp_ns, sweep.frame_id)


def object_markers_of(result: Result, _: str = "") -> Any:
    """The message of the topic `object_markers`."""
    return marker_message(result.objects, result.classes, result.sweep.stamp_ns, result.sweep.frame_id)


def scan_of(result: Result, lidar: str = "") -> Any:
    """The message of the topic `scan`."""
    return scan_message(result.scan, SCAN_RANGE_M, result.sweep.stamp_ns, _flat_frame(result, lidar))


def grid_of(result: Result, lidar: str = "") -> Any:
    """The message of the topic `grid`."""
    grid = result.grid
    corner_in_frame = np.eye(4)
    corner_in_frame[:3, 3] = grid.corner
    return grid_message(grid.cells, grid.cell_m, corner_in_frame, result.sweep.stamp_ns, _flat_frame(result, lidar))


def map_of(result: Result, _: str = "") -> Any:
    """The message of the topic `map`, or None if the map is turned off."""
    kept = result.map
    return kept and grid_message(kept.cells, kept.cell_m, kept.corner_in_frame, result.sweep.stamp_ns, kept.frame)


def publishing_lidar(result: Result, topic: str, lidar: str) -> str:
    """The LiDAR under whose name a topic appears. LiDARs that share a map publish it under one name."""
    return result.mapped.lidar if result.mapped and topic == outputs.MAP_TOPIC else lidar


def map_transform(result: Result, lidar: str) -> Any:
    """The /tf message that places the map's frame, or None where tf has that frame.

    The fixed frame is the child, because the cloud's frame may have a parent already.
    """
    if not (result.map and result.mapped and result.mapped.lacks_transform and result.mapped.lidar == lidar):
        return None
    link = result.sweep.frame, result.map.frame, inverse(result.map.cloud_in_frame)
    return transforms_message(result.sweep.stamp_ns, [link])


# What planners take, by topic: each makes a message from a result and its LiDAR's name.
DRIVING_MESSAGES = {
    outputs.OBSTACLES_TOPIC: obstacles_of,
    outputs.SCAN_TOPIC: scan_of,
    outputs.GRID_TOPIC: grid_of,
    outputs.MAP_TOPIC: map_of,
    outputs.OBJECTS_TOPIC: objects_of,
}


def level_transforms(result: Result, lidar: str = "") -> list[Any]:
    """The /tf messages that place the frame of `scan` and `grid`, for results whose `obstacles.levelled` is set.

    One is for the sweep's stamp and one for a little later, because Nav2 waits for tf 50 ms past a scan's stamp.
    """
    link = result.sweep.frame, _flat_frame(result, lidar), result.obstacles.pose
    return [transforms_message(result.sweep.stamp_ns + later_ns, [link]) for later_ns in (0, _LEVEL_FRAME_HOLDS_NS)]


def _flat_frame(result: Result, lidar: str) -> str:
    return outputs.level_frame(result.sweep.frame, lidar) if result.obstacles.levelled else result.sweep.frame_id


def _records(kind: np.dtype[np.void], first: Array, *others: Array) -> Records:
    records = np.zeros(len(first), kind)
    for name, column in zip(kind.names or (), (first, *others), strict=True):
        records[name] = column
    return records
