"""Where the LiDARs are from sweep to sweep, in clouds that may have been moved into another frame."""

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
_SEARCHED_PAIRS = 2000
_FOLLOWED_PAIRS = 800
_CHECKED_PAIRS = 100
_STILL_FITS = 0.8  # The share of the agreement after the search that later sweeps must reach.
_WORTH_MOVING = 0.02  # The gain in mean agreement for which a viewpoint moves.


class ViewpointTracker:
    """Keeps the viewpoints of one topic's sweeps up to date.

    It searches in the first sweep, and again when the frame or tf changes or the rays stop fitting.
    """

    def __init__(self) -> None:
        self._viewpoints = [AT_ORIGIN]
        # These describe the latest search.
        self._frame: str | None = None
        self._tf_frames: list[str] = []
        self._agreement = 0.0
        self._shuffled = False

    def locate(self, sweep: Sweep, motion: Motion | None) -> list[Viewpoint]:
        """A viewpoint for each LiDAR in the next sweep."""
        same_frame = sweep.frame == self._frame
        if np.count_nonzero(sweep.valid) < ENOUGH_TO_RECOGNISE:
            return self._viewpoints if same_frame else [AT_ORIGIN]
        tf_frames = motion.frames() if motion else []
        if same_frame and tf_frames == self._tf_frames:
            self._follow(sweep, motion)
            if self._agreement < CONVINCING or self._mean_agreement(sweep) >= _STILL_FITS * self._agreement:
                return self._viewpoints
        self._search(sweep, motion, tf_frames)
        return self._viewpoints

    def _search(self, sweep: Sweep, motion: Motion | None, tf_frames: list[str]) -> None:
        """Find the viewpoints afresh."""
        frames_in_cloud = {}
        on_vehicle = sweep.frame.endswith(_VEHICLE_FRAMES)
        if motion is not None:
            on_vehicle |= sweep.frame == motion.base_frame
            for name in tf_frames:
                frame_in_cloud = motion.transform(sweep.frame, name, sweep.stamp_ns)
                if name != sweep.frame and frame_in_cloud is not None:
                    frames_in_cloud[name] = frame_in_cloud
        self._shuffled = is_shuffled(sweep)
        pairs = self._pairs(sweep, _SEARCHED_PAIRS)
        self._viewpoints = find_viewpoints(sweep, pairs, frames_in_cloud, on_vehicle=on_vehicle)
        self._agreement = self._mean_agreement(sweep)
        self._frame = sweep.frame
        self._tf_frames = tf_frames

    def _follow(self, sweep: Sweep, motion: Motion | None) -> None:
        """Move each viewpoint to where tf or the rays now put it. In a frame such as odom, a LiDAR travels."""
        viewpoints = list(self._viewpoints)
        for n, viewpoint in enumerate(viewpoints):
            lidar_in_cloud = None
            if viewpoint.source == "tf" and motion:
                lidar_in_cloud = motion.transform(sweep.frame, viewpoint.frame, sweep.stamp_ns)
            elif viewpoint.source == "rays" and not viewpoint.is_at_origin:
                lidar_in_cloud = self._refitted(sweep, viewpoints, n)
            if lidar_in_cloud is not None:
                viewpoints[n] = replace(viewpoint, lidar_in_cloud=lidar_in_cloud)
        self._viewpoints = viewpoints

    def _refitted(self, sweep: Sweep, viewpoints: list[Viewpoint], lidar: int) -> Doubles | None:
        """The pose of one LiDAR by its own rays in this sweep, or None if that is hardly better than its last."""
        poses = [each.lidar_in_cloud for each in viewpoints]
        pairs = self._pairs(sweep, _FOLLOWED_PAIRS)
        own = pairs.only(best_split(pairs, poses) == lidar)
        lidar_in_cloud = fitted(own, poses[lidar])
        gain = np.sum(agreement(own, lidar_in_cloud) - agreement(own, poses[lidar]))
        return lidar_in_cloud if gain > _WORTH_MOVING * _FOLLOWED_PAIRS else None

    def _mean_agreement(self, sweep: Sweep) -> float:
        """How well the sweep's pairs agree with the viewpoints that suit them best.

        The search for pairs takes long in a shuffled cloud, so that is only checked if a viewpoint rests on its rays.
        """
        if self._shuffled and all(each.source != "rays" for each in self._viewpoints):
            return 1.0
        pairs = self._pairs(sweep, _CHECKED_PAIRS)
        best = np.max([agreement(pairs, each.lidar_in_cloud) for each in self._viewpoints], axis=0)
        return float(best.sum()) / max(len(best), 1)

    def _pairs(self, sweep: Sweep, count: int) -> Pairs:
        return neighbour_pairs(sweep, count, shuffled=self._shuffled)


def seen_from(lidar_in_cloud: Doubles, sweep: Sweep) -> Sweep:
    """The sweep with its points in the LiDAR's own frame. No-returns become NaN."""
    cloud_to_lidar = np.ascontiguousarray(inverse(lidar_in_cloud)[:3], np.float32)
    xyz = transformed(sweep.xyz, cloud_to_lidar)
    xyz[np.flatnonzero(~sweep.valid)] = np.nan
    return replace(sweep, xyz=xyz)
