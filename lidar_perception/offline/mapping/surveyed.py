"""What the first pass keeps of each sweep, and of each sighting of a track."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Records
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sensor import Sensor
from lidar_perception.offline.mapping.database import packed, unpacked
from lidar_perception.result import Result
from lidar_perception.stages.objects import Objects
from lidar_perception.stages.obstacles import GROUND

# The bits of a point's `marks`.
PLACED = 1  # It stands for a real surface, and is near enough for the map.
ON_GROUND = 2
INTRUDES = 4  # Earlier sweeps saw its place empty.
OF_FIRST_LIDAR = 8  # A cloud may hold several LiDARs' points.

# A track in one sweep. Places and directions are in the part's frame. `emptied` is the share of its points whose
# places later sweeps saw empty.
SIGHTING = np.dtype(
    [
        *((name, "<i8") for name in ("stamp_ns", "part")),
        *((name, "<f4", 3) for name in ("centre", "size", "velocity")),
        ("axes", "<f4", (3, 3)),
        *((name, "<f4") for name in ("confidence", "existence", "sigma_m", "sigma_m_s", "points", "emptied")),
        ("label", "u1"),
        ("moving", "?"),
    ]
)
_REACH_M = 120.0
_STEPS_PER_M = 250  # With these, the reach fits into sixteen bits.
_MOST_INTENSITY = float(np.finfo(np.float16).max)
_FILLED_SHARE = 0.7
_BEARINGS = 90, 720  # The fewest and the most.
_OBJECTS = "objects."


@dataclass(frozen=True, eq=False)
class Surveyed:
    """One sweep as the pipeline labelled it. Arrays by point are in the sweep's order.

    Poses can be compared only within one `part` of the drive. `steps` lead from the LiDAR at `eye` to each point, along
    the part's axes. `kinds` is the class of ours for each id. `cells` are those of the live map.
    """

    number: int
    stamp_ns: int
    lidar: str  # Tells the LiDARs apart, also by their frames.
    part: int
    cloud_in_part: Doubles
    eye: Doubles
    bearings: int
    steps: Array
    intensity: Array
    label: Bytes
    confidence: Array
    marks: Bytes
    kinds: Bytes
    objects: Objects
    cells: Array
    cell_m: float
    corner_in_part: Doubles

    @cached_property
    def offsets(self) -> Floats:
        """The way from the LiDAR to each point, in metres. It is 0 for a point that is not PLACED."""
        return np.asarray(self.steps * np.float32(1 / _STEPS_PER_M))

    @cached_property
    def xyz(self) -> Doubles:
        """The points in the part's frame."""
        return np.asarray(self.offsets + self.eye)

    def marked(self, bit: int) -> Bools:
        """Which points have this mark."""
        return np.asarray(self.marks & bit != 0)

    def sightings(self, emptied: Bools | None = None) -> Records:
        """A SIGHTING for each of the objects."""
        objects = self.objects
        rotation = self.cloud_in_part[:3, :3]
        seen = np.zeros(len(objects), SIGHTING)
        for name in ("size", "confidence", "existence", "sigma_m", "sigma_m_s", "label", "moving"):
            seen[name] = getattr(objects, name)
        seen["stamp_ns"] = self.stamp_ns
        seen["part"] = self.part
        seen["centre"] = applied(self.cloud_in_part, objects.centre)
        seen["velocity"] = objects.velocity @ rotation.T
        seen["axes"] = rotation @ objects.axes
        seen["points"] = np.bincount(objects.of_point + 1, minlength=len(objects) + 1)[1:]
        if emptied is not None:
            gone = np.bincount(objects.of_point[emptied] + 1, minlength=len(objects) + 1)[1:]
            seen["emptied"] = gone / np.maximum(seen["points"], 1)
        return seen

    def to_bytes(self) -> bytes:
        """The form in which it is stored."""
        own = {each.name: np.asarray(getattr(self, each.name)) for each in fields(self) if each.name != "objects"}
        return packed(own | {_OBJECTS + each.name: getattr(self.objects, each.name) for each in fields(Objects)})


def from_bytes(content: bytes) -> Surveyed:
    """The sweep that `to_bytes` stored."""
    arrays = unpacked(content)
    objects = Objects(**{each.name: arrays.pop(_OBJECTS + each.name) for each in fields(Objects)})
    values = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    return Surveyed(objects=objects, **values)  # type: ignore[arg-type]


def surveyed(result: Result, number: int, lidar: str, part: int, cloud_in_part: Doubles) -> Surveyed:
    """What is kept of a result, with the live map's cells."""
    kept = result.map
    assert kept is not None
    points = len(result.label)
    eye = result.mounting.sensor_in_cloud[:3, 3]
    marks = _marks(result)
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = (result.xyz - eye) @ cloud_in_part[:3, :3].T
        marks[~(np.einsum("ij,ij->i", offsets, offsets) < _REACH_M**2)] = 0
    offsets[marks & PLACED == 0] = 0
    intensity = np.zeros(points) if result.sweep.intensity is None else np.nan_to_num(result.sweep.intensity)
    return Surveyed(
        number=number,
        stamp_ns=result.sweep.stamp_ns,
        lidar=lidar,
        part=part,
        cloud_in_part=cloud_in_part,
        eye=applied(cloud_in_part, eye[None])[0],
        bearings=_bearings(result.image.sensor),
        steps=np.rint(offsets * _STEPS_PER_M).astype(np.int16),
        intensity=intensity.clip(0, _MOST_INTENSITY).astype(np.float16),
        label=result.label,
        confidence=result.confidence.astype(np.float16),
        marks=marks,
        kinds=result.classes.kinds,
        objects=_with_every_point(result.objects, points),
        cells=kept.cells,
        cell_m=kept.cell_m,
        corner_in_part=cloud_in_part @ inverse(kept.cloud_in_frame) @ kept.corner_in_frame,
    )


def _marks(result: Result) -> Bytes:
    obstacles = result.obstacles
    marks = np.zeros(len(result.label), np.uint8)
    if len(obstacles.role) == len(marks) and result.mapped:
        marks[obstacles.role == GROUND] |= ON_GROUND
        marks[result.mapped.moving] |= INTRUDES
        marks[result.image.pixel >= 0] |= OF_FIRST_LIDAR
        marks |= PLACED
        marks[(result.label == 0) | (obstacles.distance_m < 0)] = 0
        marks[obstacles.weather] = 0
    return marks


def _with_every_point(objects: Objects, points: int) -> Objects:
    """The objects, with an entry in `of_point` for every point even if there are none."""
    return objects if len(objects) else replace(objects, of_point=np.full(points, -1, np.int32))


def _bearings(sensor: Sensor) -> int:
    """Into how many columns a turn can be cut, so that all of them get returns."""
    in_a_turn = sensor.columns * 360 / np.ptp(sensor.azimuth_range_deg)
    return int(np.clip(_FILLED_SHARE * in_a_turn, *_BEARINGS))
