"""Poses for the sweeps that come just before the first known one. The motion is known only from the second sweep on."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import inverse, pose_reached
from lidar_perception.result import Result
from lidar_perception.stages.map import UNKNOWN

_MOST_WAITING = 8
_LONGEST_STEP_S = 0.6


class Taken(NamedTuple):
    """A result and its LiDAR. If it `is_skewed`, its pose is known but its points are not corrected for motion."""

    result: Result
    lidar: str
    is_skewed: bool = False


class FirstPoses:
    """Passes results on in order. One without a pose waits for its LiDAR's next, whose motion may place it."""

    def __init__(self) -> None:
        self._waiting: deque[Taken] = deque()

    def take(self, result: Result, lidar: str, motion: Motion) -> Iterator[Taken]:
        """Take the next result with the motion that it was given, and yield those that need wait no longer."""
        own = [n for n, each in enumerate(self._waiting) if each.lidar == lidar]
        if own and not self._waiting[own[-1]].result.placement:
            self._waiting[own[-1]] = _placed_by(self._waiting[own[-1]], result, motion)
        self._waiting.append(Taken(result, lidar))
        while self._waiting and not self._first_must_wait():
            yield self._waiting.popleft()

    def rest(self) -> Iterator[Taken]:
        """The results that still wait."""
        while self._waiting:
            yield self._waiting.popleft()

    def _first_must_wait(self) -> bool:
        first, *later = self._waiting
        has_next = any(each.lidar == first.lidar for each in later)
        return not (first.result.placement or has_next or len(later) >= _MOST_WAITING)


def _placed_by(taken: Taken, later: Result, motion: Motion) -> Taken:
    """A result in the epoch of the next one, if the step between them is known. Its own live map is dropped."""
    result = taken.result
    later_in_cloud = _step(result, later, motion)
    if later_in_cloud is None or not (later.placement and later.map and result.mapped):
        return taken
    cloud_in_world = later.placement.cloud_in_world @ inverse(later_in_cloud)
    no_map = replace(later.map, cells=np.full_like(later.map.cells, UNKNOWN), cloud_in_frame=cloud_in_world)
    placement = replace(later.placement, cloud_in_world=cloud_in_world)
    placed = replace(result, placement=placement, mapped=replace(result.mapped, map=no_map))
    return Taken(placed, taken.lidar, is_skewed=result.deskew_mode == "none" and later.deskew_mode != "none")


def _step(result: Result, later: Result, motion: Motion) -> Doubles | None:
    """The later cloud's pose in the earlier one, by the estimate if that is in use, and else by the given motion."""
    gap_s = (later.sweep.stamp_ns - result.sweep.stamp_ns) * 1e-9
    if not later.placement or not 0 < gap_s < _LONGEST_STEP_S:
        return None
    if later.placement.assumed_still:
        return np.eye(4)
    if later.odometry:
        return pose_reached(later.odometry.twist, gap_s)
    try:
        return pose_after(motion, result.sweep, later.sweep)
    except UnknownMotionError:
        return None
