"""Objects followed from sweep to sweep, which gives each an id, a steady class and a velocity."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.objects.boxes import fit_boxes
from lidar_perception.stages.objects.detection import Detections, detect
from lidar_perception.stages.objects.objects import Objects
from lidar_perception.stages.objects.tracks import Tracks, continue_tracks, start_tracks
from lidar_perception.stages.obstacles import Obstacles
from lidar_perception.stages.segmentation import Segmentation

_LONGEST_GAP_S = 0.6  # A longer time between two sweeps ends all tracks.
_LONGEST_HIDDEN_S = 1.2
_MOVING_M_S = 2.0


class _Previous(NamedTuple):
    """What the tracker keeps of the sweep before."""

    sweep: Sweep
    level_in_cloud: Doubles
    tracks: Tracks


class Tracker:
    """Follows the objects in the sweeps of one LiDAR. Trackers that share `ids` give none twice.

    An empty sweep, a jump in time or a lost pose ends all tracks.
    """

    def __init__(self, ids: Iterator[int] | None = None) -> None:
        self._previous: _Previous | None = None
        self._ids = ids or itertools.count(1)
        self._latest_ids: list[int] = []

    def track(self, sweep: Sweep, obstacles: Obstacles, labels: Segmentation, motion: Motion | None) -> Objects:
        """The objects of the next sweep. Those that match an earlier one keep its id."""
        kinds = labels.classes.kinds
        found = detect(obstacles, labels.label, labels.confidence, kinds)
        in_sight = start_tracks(found)
        earlier = self._carried_to(sweep, obstacles.pose, motion)
        hidden = None if earlier is None else continue_tracks(earlier, in_sight, found.yaw, kinds)
        unmatched = np.flatnonzero(in_sight.id == 0)
        in_sight.id[unmatched] = self._new_ids(sweep, len(unmatched))

        tracks = in_sight if hidden is None else in_sight.joined(hidden)
        is_empty = not obstacles.role.max(initial=0)
        self._previous = None if is_empty else _Previous(sweep, obstacles.pose, tracks)
        return _objects(found, in_sight, obstacles, kinds)

    def _new_ids(self, sweep: Sweep, count: int) -> list[int]:
        """Ids for a sweep's new tracks. The same sweep, given twice in a row, gets the same ones again."""
        is_repeated = self._previous is not None and self._previous.sweep is sweep
        ids = itertools.chain(self._latest_ids, self._ids) if is_repeated else self._ids
        self._latest_ids = list(itertools.islice(ids, count))
        return self._latest_ids

    def _carried_to(self, sweep: Sweep, level_in_cloud: Doubles, motion: Motion | None) -> Tracks | None:
        """The earlier tracks in this sweep's level frame, or None if they cannot be carried over."""
        previous = self._previous
        if previous is None or motion is None:
            return None
        gap_s = (sweep.stamp_ns - previous.sweep.stamp_ns) * 1e-9
        if gap_s > _LONGEST_GAP_S:
            return None
        try:
            cloud_in_earlier_cloud = pose_after(motion, previous.sweep, sweep)
        except UnknownMotionError:
            return None
        earlier_level_to_level = inverse(cloud_in_earlier_cloud @ level_in_cloud) @ previous.level_in_cloud
        turn = earlier_level_to_level[:2, :2].T
        shift = earlier_level_to_level[:2, 3]
        tracks = previous.tracks
        carried = tracks._replace(
            outline=tracks.outline @ turn + shift,
            middle=tracks.middle @ turn + shift,
            velocity=tracks.velocity @ turn,
            hidden_s=tracks.hidden_s + gap_s,
        )
        return carried.only(carried.hidden_s <= _LONGEST_HIDDEN_S)


def _objects(found: Detections, tracks: Tracks, obstacles: Obstacles, kinds: Bytes) -> Objects:
    """The detections with their tracks' classes and velocities, as boxes in the cloud's frame."""
    label = tracks.votes.argmax(axis=1).astype(np.uint8)
    velocity = np.where(tracks.followed_s[:, None] > 0, tracks.velocity, np.nan)
    x, y, length, width, yaw = fit_boxes(found.yaw, found.outline, kinds[label], tracks.velocity).T
    z = (found.bottom + found.top) / 2 - obstacles.sensor_height_m
    level_in_cloud = obstacles.pose
    rotation = level_in_cloud[:3, :3]
    return Objects(
        centre=applied(level_in_cloud, np.array([x, y, z]).T).astype(np.float32),
        size=np.array([length, width, found.top - found.bottom], np.float32).T,
        axes=(rotation @ _rotations_about_z(yaw)).astype(np.float32),
        velocity=(velocity @ rotation[:, :2].T).astype(np.float32),
        label=label,
        confidence=(tracks.votes.max(axis=1) / tracks.weight).astype(np.float32),
        id=tracks.id.astype(np.uint32),
        existence=(tracks.votes.sum(axis=1) / tracks.weight).astype(np.float32),
        age_s=tracks.followed_s.astype(np.float32),
        moving=np.hypot(*tracks.velocity.T) > _MOVING_M_S,
        sigma_m=np.full(len(label), np.nan, np.float32),
        sigma_m_s=np.full(len(label), np.nan, np.float32),
        of_point=found.of_point,
    )


def _rotations_about_z(yaw: Doubles) -> Doubles:
    rotations = np.zeros((len(yaw), 3, 3))
    rotations[:, 0, 0] = np.cos(yaw)
    rotations[:, 0, 1] = -np.sin(yaw)
    rotations[:, 1, 0] = np.sin(yaw)
    rotations[:, 1, 1] = np.cos(yaw)
    rotations[:, 2, 2] = 1
    return rotations
