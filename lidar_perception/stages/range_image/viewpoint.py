"""Where the sensor stands from sweep to sweep, in clouds that may have been moved into another frame."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import inverse, transformed
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.concatenation import best_split
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE
from lidar_perception.stages.range_image.rays import Pairs, agreement, fitted, is_shuffled, neighbour_pairs
from lidar_perception.stages.range_image.search import AT_ORIGIN, CONVINCING, Viewpoint, find_viewpoints

_VEHICLE_FRAMES = ("base_link", "base_footprint")
_SEARCHED, _FOLLOWED, _CHECKED = 2000, 800, 100  # Pairs.
_STILL_FITS = 0.8  # Of the agreement after the search.
_WORTH_MOVING = 0.02


class ViewpointTracker:
    """Searches on the first sweep, and again when the frame or tf changes or the rays stop fitting."""

    def __init__(self) -> None:
        self._viewpoints, self._agreement, self._shuffled = [AT_ORIGIN], 0.0, False
        self._searched_in: tuple[str, list[str]] | None = None

    def locate(self, sweep: Sweep, motion: Motion | None) -> list[Viewpoint]:
        """One viewpoint for each LiDAR in the cloud."""
        frame = sweep.frame
        if np.count_nonzero(sweep.valid) < ENOUGH_TO_RECOGNISE:
            return self._viewpoints if self._searched_in and self._searched_in[0] == frame else [AT_ORIGIN]
        names = motion.frames() if motion else []
        if self._searched_in == (frame, names):
            self._follow(sweep, motion)
            if self._agreement < CONVINCING or self._fit(sweep) >= _STILL_FITS * self._agreement:
                return self._viewpoints
        poses = {name: motion.transform(frame, name, sweep.stamp_ns) for name in names if motion and name != frame}
        self._shuffled = is_shuffled(sweep)
        self._viewpoints = find_viewpoints(
            sweep,
            neighbour_pairs(sweep, _SEARCHED, shuffled=self._shuffled),
            {name: pose for name, pose in poses.items() if pose is not None},
            on_vehicle=frame.endswith(_VEHICLE_FRAMES) or (motion is not None and frame == motion.base_frame),
        )
        self._searched_in, self._agreement = (frame, names), self._fit(sweep)
        return self._viewpoints

    def _follow(self, sweep: Sweep, motion: Motion | None) -> None:
        """In a frame such as odom, the sensor moves."""
        viewpoints = list(self._viewpoints)
        for n, viewpoint in enumerate(viewpoints):
            if viewpoint.source == "tf" and motion:
                pose = motion.transform(sweep.frame, viewpoint.frame, sweep.stamp_ns)
                viewpoints[n] = viewpoint if pose is None else replace(viewpoint, pose=pose)
            elif viewpoint.source == "rays" and viewpoint.pose[:3, 3].any():
                pairs = self._pairs(sweep, _FOLLOWED)
                own = pairs.only(best_split(pairs, [each.pose for each in viewpoints]) == n)
                pose = fitted(own, viewpoint.pose)
                gain = np.sum(agreement(own, pose) - agreement(own, viewpoint.pose))
                viewpoints[n] = replace(viewpoint, pose=pose) if gain > _WORTH_MOVING * _FOLLOWED else viewpoint
        self._viewpoints = viewpoints

    def _fit(self, sweep: Sweep) -> float:
        """The mean agreement. A shuffled cloud that is at home or on tf is spared the long search for pairs."""
        if self._shuffled and all(each.source != "rays" for each in self._viewpoints):
            return 1.0
        pairs = self._pairs(sweep, _CHECKED)
        best = np.max([agreement(pairs, each.pose) for each in self._viewpoints], axis=0)
        return float(best.sum()) / max(len(best), 1)

    def _pairs(self, sweep: Sweep, count: int) -> Pairs:
        return neighbour_pairs(sweep, count, shuffled=self._shuffled)


def seen_from(pose: Doubles, sweep: Sweep) -> Sweep:
    xyz = transformed(sweep.xyz, np.ascontiguousarray(inverse(pose)[:3], np.float32))
    xyz[np.flatnonzero(~sweep.valid)] = np.nan
    return replace(sweep, xyz=xyz)
