"""The static points of neighbouring sweeps, gathered along their poses."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Records
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.source import Recording
from lidar_perception.offline.adaptation.new_sensor.stretches import Placed, placed
from lidar_perception.offline.adaptation.texture import noise_m, relative_intensity, roughness_m
from lidar_perception.offline.mapping.database import open_database
from lidar_perception.offline.mapping.surface import Patch, Surface
from lidar_perception.stages.preprocess import PreparedSweep

# `intensity` is over the sweep's mean, and `roughness` over the sensor's noise.
# `eye_*` is where the sensor stood, which tells the front of a surface from its back.
_LOOKS = "intensity", "roughness", "eye_x", "eye_y", "eye_z"
_FLOATS = "x", "y", "z", *_LOOKS
MAP_RECORD = np.dtype([*((name, "<f4") for name in _FLOATS), ("label", "u1")], align=True)
VOXEL_M = 0.1
_NEAREST_M = 2.5  # A part of the vehicle that was not recognised would leave a trail through the map.
_REACH_M = 45.0
_LONGEST_MAP_M = 30.0
_MOST_SWEEPS = 100
_LEAST_STATIC_SHARE = 0.02
_STATIC = WITHIN[:, Label.GROUND] | WITHIN[:, Label.STATIC_OBSTACLE]


class StaticMap(NamedTuple):
    """The mean of each voxel's points, in the sensor's frame of the map's first sweep."""

    points: Records
    stands: list[Doubles]  # For each sweep, the pose of the level frame on the ground under the sensor.


def static_maps(recording: Recording) -> Iterator[StaticMap]:
    """A recording's maps, one after another. People and vehicles are left out, since labels do not tell which move."""
    sweeps = (sweep for sweep in recording.sweeps() if _shows_surroundings(sweep))
    for _, stretch in groupby(placed(sweeps, recording.motion), lambda one: one.stretch):
        for _, piece in groupby(_in_pieces(stretch), lambda one: one.stretch):
            yield _static_map(piece)


def coordinates(points: Records, prefix: str = "") -> Doubles:
    """The (N, 3) array of the fields x, y and z, or of those with this prefix."""
    return np.column_stack([points[prefix + axis] for axis in "xyz"]).astype(np.float64)


def _shows_surroundings(sweep: Sweep) -> bool:
    """Whether the ground, buildings or plants are labelled, and not just objects."""
    return sweep.label is not None and _STATIC[sweep.label].sum() > _LEAST_STATIC_SHARE * max(sweep.valid.sum(), 1)


def _in_pieces(stretch: Iterable[Placed]) -> Iterator[Placed]:
    """The sweeps of a stretch, cut into shorter stretches that each fit one mesh and start at the origin."""
    piece = 0
    sweeps = 0
    stretch_to_map = np.eye(4)
    for prepared, sensor_in_stretch, _ in stretch:
        from_start_m = np.linalg.norm((stretch_to_map @ sensor_in_stretch)[:3, 3])
        if sweeps == _MOST_SWEEPS or from_start_m > _LONGEST_MAP_M:
            piece += 1
            sweeps = 0
            stretch_to_map = inverse(sensor_in_stretch)
        sweeps += 1
        yield Placed(prepared, stretch_to_map @ sensor_in_stretch, piece)


def _static_map(piece: Iterable[Placed]) -> StaticMap:
    stands = []
    with open_database() as database:
        surface = Surface(database, "static", VOXEL_M, width=len(_LOOKS))
        for prepared, sensor_in_map, _ in piece:
            _add_static_points(surface, prepared, sensor_in_map)
            sensor_to_level = np.vstack([prepared.mounting.cloud_to_level @ prepared.sensor_in_cloud, [0, 0, 0, 1]])
            stands.append(sensor_in_map @ inverse(sensor_to_level))
        points = [_records(patch) for patch in surface.patches()]
    return StaticMap(np.concatenate([np.empty(0, MAP_RECORD), *points], dtype=MAP_RECORD), stands)


def _add_static_points(surface: Surface, prepared: PreparedSweep, sensor_in_map: Doubles) -> None:
    label = prepared.sweep.label
    assert label is not None
    xyz = prepared.xyz_from_sensor()
    range_m = np.linalg.norm(xyz, axis=1)
    kept = (range_m > _NEAREST_M) & (range_m < _REACH_M) & ~WITHIN[label, Label.DYNAMIC_OBSTACLE]
    if kept.any():
        roughness = roughness_m(prepared.image)[kept] / noise_m(prepared.image)
        eye = np.tile(sensor_in_map[:3, 3], (len(roughness), 1))
        # Roughness is averaged in its logarithm, or a few points at an edge would outweigh the rest.
        looks = np.c_[relative_intensity(prepared.sweep)[kept], np.log1p(roughness), eye]
        surface.add(applied(sensor_in_map, xyz[kept]), label[kept], looks)


def _records(patch: Patch) -> Records:
    points = np.zeros(len(patch.label), MAP_RECORD)
    for name, column in zip(_FLOATS, (*patch.xyz.T, *patch.values.T), strict=True):
        points[name] = column
    points["roughness"] = np.expm1(points["roughness"])
    points["label"] = patch.label
    return points
