"""What one LiDAR sees right around itself: the roof below it, and what travels along."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Ints
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.body.roof import roof_points
from lidar_perception.stages.body.surroundings import surroundings
from lidar_perception.stages.body.travelling import TravelWatch
from lidar_perception.stages.range_image import find_mounting, seen_from

_SWEEPS_BETWEEN_FITS = 20
_FITS_TO_CONVINCE = 5  # In a row, before a ground that contradicts the known one replaces it.
_SAME_HEIGHT_M = 0.2
_SAME_TILT_DEG = 5.0


class Seen(NamedTuple):
    """The numbers of a sweep's points that lie on the roof, and of those that travel along."""

    roof: Ints
    travelling: Ints
    has_driven: bool = False


class Lookout:
    """Watches the surroundings of one LiDAR, in sweeps that come in order."""

    def __init__(self) -> None:
        self._travel = TravelWatch()
        self._sensor_to_level: Doubles | None = None
        self._sweeps_until_fit = 0
        self._contradictions = 0
        self._earlier: tuple[Sweep, Doubles] | None = None

    def look(
        self,
        sweep: Sweep,
        sensor_in_cloud: Doubles,
        motion: Motion | None,
        cloud_in_base: Doubles | None,
        *,
        for_roof: bool,
    ) -> Seen:
        """Look at the next sweep. Until the ground has been found nothing is seen, since it could pass for a roof."""
        self._follow_ground(sweep, sensor_in_cloud, cloud_in_base)
        step_m = self._step_m(sweep, sensor_in_cloud, motion)
        self._earlier = sweep, sensor_in_cloud
        nothing = np.empty(0, np.int32)
        if self._sensor_to_level is None:
            return Seen(nothing, nothing)
        rotation = self._sensor_to_level[:, :3]
        height_m = float(self._sensor_to_level[2, 3])
        cloud_to_level = np.ascontiguousarray(rotation @ inverse(sensor_in_cloud)[:3], np.float32)
        around = surroundings(sweep.xyz, sweep.valid, cloud_to_level, height_m)
        travelling = self._travel.observe(around, rotation[:2] @ step_m)
        return Seen(roof_points(around) if for_roof else nothing, travelling, self._travel.has_driven)

    def _follow_ground(self, sweep: Sweep, sensor_in_cloud: Doubles, cloud_in_base: Doubles | None) -> None:
        """Fit the ground now and then. A sweep that shows none, or another, leaves the known one in place."""
        self._sweeps_until_fit -= 1
        if self._sweeps_until_fit > 0:
            return
        sensor_in_base = None if cloud_in_base is None else cloud_in_base @ sensor_in_cloud
        mounting = find_mounting(seen_from(sensor_in_cloud, sweep), sensor_in_base)
        if mounting.source == "assumed":
            return
        if self._sensor_to_level is not None and not _agree(self._sensor_to_level, mounting.cloud_to_level):
            self._contradictions += 1
            if self._contradictions < _FITS_TO_CONVINCE:
                return
        self._sensor_to_level = mounting.cloud_to_level
        self._sweeps_until_fit = _SWEEPS_BETWEEN_FITS
        self._contradictions = 0

    def _step_m(self, sweep: Sweep, sensor_in_cloud: Doubles, motion: Motion | None) -> Doubles:
        """The sensor's way since the sweep before, in its own axes. It is zero where the motion is unknown."""
        if motion is None or self._earlier is None:
            return np.zeros(3)
        earlier_sweep, earlier_sensor_in_cloud = self._earlier
        try:
            cloud_in_earlier_cloud = pose_after(motion, earlier_sweep, sweep)
        except UnknownMotionError:
            return np.zeros(3)
        return np.asarray((inverse(earlier_sensor_in_cloud) @ cloud_in_earlier_cloud @ sensor_in_cloud)[:3, 3])


def _agree(one: Doubles, other: Doubles) -> bool:
    """Whether two transforms into a level frame give about the same height and tilt."""
    same_height = abs(one[2, 3] - other[2, 3]) < _SAME_HEIGHT_M
    return bool(same_height and one[2, :3] @ other[2, :3] > np.cos(np.radians(_SAME_TILT_DEG)))
