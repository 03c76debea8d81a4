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
from lidar_perception.offline.adaptation.new_sensor.odometry import Placed, placed
from lidar_perception.offline.adaptation.new_sensor.texture import noise_m, relative_intensity, roughness_m
from lidar_perception.stages.range_image.mounting import find_mounting
from lidar_perception.stages.range_image.projection import Projector

# `intensity` is over the sweep's mean, and `roughness` over the sensor's noise.
# `eye_*` is where the sensor stood, which tells the front of a surface from its back.
MAP_RECORD = np.dtype(
    [
        *((name, "<f4") for name in ("x", "y", "z", "intensity", "roughness", "eye_x", "eye_y", "eye_z")),
        ("label", "u1"),
    ],
    align=True,
)
VOXEL_M = 0.1
_OWN_BODY_M, _REACH_M = 2.5, 45.0
_LONGEST_MAP_M, _MOST_SWEEPS = 30.0, 100
_LEAST_STATIC_SHARE = 0.02
_STATIC = WITHIN[:, Label.GROUND] | WITHIN[:, Label.STATIC_OBSTACLE]


class StaticMap(NamedTuple):
    """`stands` holds, for each sweep, the pose of the ground under the sensor."""

    points: Records
    stands: list[Doubles]


def static_maps(recording: Recording) -> Iterator[StaticMap]:
    """People and vehicles are left out, since labels do not tell which of them move."""
    sweeps = (sweep for sweep in recording.sweeps() if _shows_surroundings(sweep))
    for _, stretch in groupby(placed(sweeps, recording.motion), lambda one: one.stretch):
        growing, origin = StaticMap(np.empty(0, MAP_RECORD), []), np.eye(4)
        for one in stretch:
            if len(growing.stands) == _MOST_SWEEPS or np.linalg.norm((origin @ one.pose)[:3, 3]) > _LONGEST_MAP_M:
                yield growing
                growing, origin = StaticMap(np.empty(0, MAP_RECORD), []), inverse(one.pose)
            growing = _extended(growing, one._replace(pose=origin @ one.pose), recording)
        yield growing


def coordinates(points: Records, prefix: str = "") -> Doubles:
    return np.column_stack([points[prefix + axis] for axis in "xyz"]).astype(np.float64)


def _shows_surroundings(sweep: Sweep) -> bool:
    return sweep.label is not None and _STATIC[sweep.label].sum() > _LEAST_STATIC_SHARE * max(sweep.valid.sum(), 1)


def _extended(so_far: StaticMap, one: Placed, recording: Recording) -> StaticMap:
    sweep, image = one.sweep, Projector().project(one.sweep)
    assert sweep.label is not None
    range_m = np.linalg.norm(sweep.xyz, axis=1)
    kept = (range_m > _OWN_BODY_M) & (range_m < _REACH_M) & ~WITHIN[sweep.label, Label.DYNAMIC_OBSTACLE]
    new = np.zeros(kept.sum(), MAP_RECORD)
    new["x"], new["y"], new["z"] = applied(one.pose, sweep.xyz[kept]).T
    new["eye_x"], new["eye_y"], new["eye_z"] = one.pose[:3, 3]
    new["intensity"], new["label"] = relative_intensity(sweep)[kept], sweep.label[kept]
    new["roughness"] = roughness_m(image)[kept] / noise_m(image)
    points = np.concatenate([so_far.points, new], dtype=MAP_RECORD)
    points = points[np.argsort(points["label"] == 0, kind="stable")]  # A labelled point wins its voxel.
    voxels = np.floor(coordinates(points) / VOXEL_M) @ (1, 2**14, 2**28)
    mounted = recording.motion.transform(recording.motion.base_frame, sweep.frame, sweep.stamp_ns)
    stand = one.pose @ inverse(np.vstack([find_mounting(sweep, mounted).cloud_to_level, [0, 0, 0, 1]]))
    return StaticMap(points[np.unique(voxels, return_index=True)[1]], [*so_far.stands, stand])
