"""Where each sweep of a recording was taken, along stretches in which each sweep fits onto the one before."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor

_NEAREST_M = 3.0  # What is nearer may travel with the vehicle.
_FARTHEST_M = 30.0
_THINNING = 4
_SAME_PLACE_M = 0.3
_SAME_PLACE_PER_M = 0.01  # Of the range, since beams spread.
_LEAST_OVERLAP = 0.6
_CELL_KEY = 1, 2**8, 2**16  # Makes one number of a cell's three coordinates.


class Placed(NamedTuple):
    """A prepared sweep and its sensor's pose. Poses can be compared only within one `stretch`."""

    prepared: PreparedSweep
    sensor_in_stretch: Doubles
    stretch: int


def placed(sweeps: Iterable[Sweep], motion: Motion) -> Iterator[Placed]:
    """Each sweep with its pose, by the given motion or else by the estimate from the sweeps.

    A new stretch starts wherever the motion is unknown, or a sweep does not fit the one before.
    """
    preprocessor = Preprocessor()
    previous = None
    sensor_in_stretch = np.eye(4)
    stretch = -1
    for sweep in sweeps:
        prepared = preprocessor.prepare(sweep, motion)
        step = None if previous is None else _sensor_in_previous(previous, prepared)
        if step is None:
            sensor_in_stretch = np.eye(4)
            stretch += 1
        else:
            sensor_in_stretch = sensor_in_stretch @ step
        yield Placed(prepared, sensor_in_stretch, stretch)
        previous = prepared


def _sensor_in_previous(previous: PreparedSweep, now: PreparedSweep) -> Doubles | None:
    """The sensor's pose in its frame of the sweep before, or None if that is unknown or the points contradict it."""
    try:
        cloud_in_previous = pose_after(now.motion, previous.sweep, now.sweep)
    except UnknownMotionError:
        return None
    step = inverse(previous.sensor_in_cloud) @ cloud_in_previous @ now.sensor_in_cloud
    overlap = _overlap(_surroundings(previous), applied(step, _surroundings(now)))
    return step if overlap > _LEAST_OVERLAP else None


def _surroundings(prepared: PreparedSweep) -> Doubles:
    """The deskewed returns in the sensor's frame, without the nearest."""
    xyz = prepared.xyz_from_sensor()[prepared.sweep.valid].astype(np.float64)
    return np.compress(np.linalg.norm(xyz, axis=1) > _NEAREST_M, xyz, axis=0)


def _overlap(before: Doubles, now: Doubles) -> float:
    """The share of near points that the earlier sweep saw too, counting each cubic metre once."""
    near = now[np.linalg.norm(now, axis=1) < _FARTHEST_M][::_THINNING]
    if not len(near) or not len(before):
        return 0.0
    _, first_in_cell = np.unique(np.floor(near) @ _CELL_KEY, return_index=True)
    spread = near[first_in_cell]
    gaps_m, _ = cKDTree(before, balanced_tree=False).query(spread, distance_upper_bound=2 * _SAME_PLACE_M)
    allowed_m = _SAME_PLACE_M + _SAME_PLACE_PER_M * np.linalg.norm(spread, axis=1)
    return float(np.mean(gaps_m < allowed_m))
