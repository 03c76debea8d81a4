"""The static surfaces of the last stretch of road, to which each sweep is registered so that the pose drifts little."""

from collections import deque
from typing import NamedTuple

import numpy as np
import small_gicp  # type: ignore[import-not-found,import-untyped,unused-ignore]

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.core.poses import applied, inverse, pose_reached, twist_of
from lidar_perception.stages.odometry.surface import Surface, thinned

# A sweep joins the map once the sensor has moved this far, in voxels, or has turned this much.
_KEYFRAME_VOXELS = 6.0
_KEYFRAME_RAD = 0.2
_KEYFRAMES = 6

_MATCHED_POINTS = 1800
_REACH_M = 1.0
_PARALLEL = 0.8  # The cosine between normals of one surface.
_OUTLIER_M = (0.2, 0.1, 0.05)  # For each round of the fit: a pair that lies this far off counts a quarter.
_GUESS_WEIGHT = 5.0  # The guess counts as much as so many pairs, and decides what the scene leaves open.


class _Keyframe(NamedTuple):
    """A sweep's pose, and its static points with their normals, all in the map's frame."""

    cloud_in_map: Doubles
    points: Doubles
    normals: Doubles


class LocalMap:
    """The latest few sweeps that were taken some way apart. A sweep's pose is that at the middle of its time."""

    def __init__(self, surface: Surface, static: Bools, twist: Doubles, cloud_in_map: Doubles) -> None:
        self._keyframes: deque[_Keyframe] = deque(maxlen=_KEYFRAMES)
        self._add(surface, static, twist, cloud_in_map)

    def offer(self, surface: Surface, static: Bools, twist: Doubles, cloud_in_map: Doubles) -> None:
        """Take the `static` points of a sweep that moved at this twist, if it shows a new view."""
        step = inverse(self._keyframes[-1].cloud_in_map) @ cloud_in_map
        shift_m, turn_rad = np.linalg.norm(twist_of(step).reshape(2, 3), axis=1)
        if shift_m > _KEYFRAME_VOXELS * surface.voxel_m or turn_rad > _KEYFRAME_RAD:
            self._add(surface, static, twist, cloud_in_map)

    def register(self, surface: Surface, twist: Doubles, guess: Doubles) -> Doubles:
        """The pose in the map of a sweep that moved at this twist, by point-to-plane fitting from a close guess."""
        chosen = thinned(np.arange(len(surface.points)), _MATCHED_POINTS)
        points = surface.deskewed(twist)[chosen]
        partner, squared_distance = map(np.array, self._tree.batch_nearest_neighbor_search(applied(guess, points)))
        normals = self._normals[partner] @ guess[:3, :3]
        distance_m = np.einsum("ij,ij->i", points - applied(inverse(guess), self._points[partner]), normals)
        cosine = np.einsum("ij,ij->i", surface.normals[chosen], normals)
        paired = (squared_distance < _REACH_M**2) & (np.abs(cosine) > _PARALLEL)

        distance_m = distance_m[paired]
        design = np.hstack([normals, np.cross(points, normals)])[paired]
        correction = np.zeros(6)
        for outlier_m in _OUTLIER_M:
            residual_m = distance_m + design @ correction
            weighted = design.T / (1 + (residual_m / outlier_m) ** 2) ** 2
            correction = -np.linalg.solve(weighted @ design + _GUESS_WEIGHT * np.eye(6), weighted @ distance_m)
        return guess @ pose_reached(correction, 1.0)

    def _add(self, surface: Surface, static: Bools, twist: Doubles, cloud_in_map: Doubles) -> None:
        points = applied(cloud_in_map, surface.deskewed(twist)[static])
        normals = surface.normals[static] @ cloud_in_map[:3, :3].T
        self._keyframes.append(_Keyframe(cloud_in_map, points, normals))
        self._points = np.concatenate([each.points for each in self._keyframes])
        self._normals = np.concatenate([each.normals for each in self._keyframes])
        self._cloud = small_gicp.PointCloud(self._points)  # The tree reads it, so it has to be kept.
        self._tree = small_gicp.KdTree(self._cloud)
