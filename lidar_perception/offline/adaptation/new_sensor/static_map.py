"""The static points of neighbouring sweeps, gathered along their poses."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Records
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.source import Recording
from lidar_perception.offline.adaptation.new_sensor.stretches import placed
from lidar_perception.offline.adaptation.texture import noise_m, relative_intensity, roughness_m
from lidar_perception.stages.preprocess import PreparedSweep

# `intensity` is over the sweep's mean, and `roughness` over the sensor's noise.
# `eye_*` is where the sensor stood, which tells the front of a surface from its back.
_FLOATS = "x", "y", "z", "intensity", "roughness", "eye_x", "eye_y", "eye_z"
MAP_RECORD = np.dtype([*((name, "<f4") for name in _FLOATS), ("label", "u1")], align=True)
VOXEL_M = 0.1
_VOXEL_KEY = 1, 2**14, 2**28  # Makes one number of a voxel's three coordinates.
_NEAREST_M = 2.5  # A part of the vehicle that was not recognised would leave a trail through the map.
_REACH_M = 45.0
_LONGEST_MAP_M = 30.0
_MOST_SWEEPS = 100
_LEAST_STATIC_SHARE = 0.02
_STATIC = WITHIN[:, Label.GROUND] | WITHIN[:, Label.STATIC_OBSTACLE]


class StaticMap(NamedTuple):
    """One point for each voxel, in the sensor's frame of the map's first sweep."""

    points: Records
    stands: list[Doubles]  # For each sweep, the pose of the level frame on the ground under the sensor.


def static_maps(recording: Recording) -> Iterator[StaticMap]:
    """A recording's maps, one after another. People and vehicles are left out, since labels do not tell which move."""
    sweeps = (sweep for sweep in recording.sweeps() if _shows_surroundings(sweep))
    for _, stretch in groupby(placed(sweeps, recording.motion), lambda one: one.stretch):
        growing = _empty_map()
        stretch_to_map = np.eye(4)
        for prepared, sensor_in_stretch, _ in stretch:
            from_start_m = np.linalg.norm((stretch_to_map @ sensor_in_stretch)[:3, 3])
            if len(growing.stands) == _MOST_SWEEPS or from_start_m > _LONGEST_MAP_M:
                yield growing
                growing = _empty_map()
                stretch_to_map = inverse(sensor_in_stretch)
            growing = _extended(growing, prepared, stretch_to_map @ sensor_in_stretch)
        yield growing


def coordinates(points: Records, prefix: str = "") -> Doubles:
    """The (N, 3) array of the fields x, y and z, or of those with this prefix."""
    return np.column_stack([points[prefix + axis] for axis in "xyz"]).astype(np.float64)


def _empty_map() -> StaticMap:
    return StaticMap(np.empty(0, MAP_RECORD), [])


def _shows_surroundings(sweep: Sweep) -> bool:
    """Whether the ground, buildings or plants are labelled, and not just objects."""
    return sweep.label is not None and _STATIC[sweep.label].sum() > _LEAST_STATIC_SHARE * max(sweep.valid.sum(), 1)


def _extended(so_far: StaticMap, prepared: PreparedSweep, sensor_in_map: Doubles) -> StaticMap:
    """The map with one more sweep. A voxel keeps its first labelled point."""
    points = np.concatenate([so_far.points, _static_points(prepared, sensor_in_map)], dtype=MAP_RECORD)
    points = points[np.argsort(points["label"] == 0, kind="stable")]
    voxels = np.floor(coordinates(points) / VOXEL_M) @ _VOXEL_KEY
    _, first_in_voxel = np.unique(voxels, return_index=True)
    sensor_to_level = np.vstack([prepared.mounting.cloud_to_level @ prepared.sensor_in_cloud, [0, 0, 0, 1]])
    level_in_map = sensor_in_map @ inverse(sensor_to_level)
    return StaticMap(points[first_in_voxel], [*so_far.stands, level_in_map])


def _static_points(prepared: PreparedSweep, sensor_in_map: Doubles) -> Records:
    label = prepared.sweep.label
    assert label is not None
    xyz = prepared.xyz_from_sensor()
    range_m = np.linalg.norm(xyz, axis=1)
    kept = (range_m > _NEAREST_M) & (range_m < _REACH_M) & ~WITHIN[label, Label.DYNAMIC_OBSTACLE]
    points = np.zeros(kept.sum(), MAP_RECORD)
    if kept.any():
        points["x"], points["y"], points["z"] = applied(sensor_in_map, xyz[kept]).T
        points["eye_x"], points["eye_y"], points["eye_z"] = sensor_in_map[:3, 3]
        points["intensity"] = relative_intensity(prepared.sweep)[kept]
        points["roughness"] = roughness_m(prepared.image)[kept] / noise_m(prepared.image)
        points["label"] = label[kept]
    return points
