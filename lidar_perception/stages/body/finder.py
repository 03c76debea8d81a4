"""The body stage: it takes the vehicle's own returns out of a sweep."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.settings import BodySettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.body.companions import Companions
from lidar_perception.stages.body.roof import STARTS_WITHIN_M, on_roof
from lidar_perception.stages.body.surroundings import DISTANCES_M, surroundings
from lidar_perception.stages.range_image import find_mounting, seen_from

_LEVELLED_EVERY = 20  # Sweeps.
_FEWEST_ON_ROOF = 50


@dataclass(frozen=True, eq=False)
class Body:
    """`index` are the body's points in `sweep`. In `rest`, they are no-returns, which no later stage touches."""

    sweep: Sweep
    index: Ints
    rest: Sweep

    def put_back(self, xyz: Floats) -> Floats:
        """The deskewed `rest` with the body's points, which travel with the sensor and so need no correction."""
        if len(self.index):
            xyz = xyz.copy()
            xyz[self.index] = self.sweep.xyz[self.index]
        return xyz


class BodyFinder:
    """For the sweeps of one topic, in order."""

    def __init__(self) -> None:
        self._views: dict[int, _View] = defaultdict(_View)
        self._frame_id = ""

    def find(self, sweep: Sweep, viewpoints: list[Doubles], motion: Motion | None, settings: BodySettings) -> Body:
        """`viewpoints` are the LiDARs' poses in the cloud's frame."""
        if sweep.frame_id != self._frame_id:
            self._views, self._frame_id = defaultdict(_View), sweep.frame_id
        found = [np.empty(0, np.int32)]
        if settings.box:
            found.append(_in_box(sweep, motion, settings.box))
        for n, pose in enumerate(viewpoints):
            if settings.detect and not settings.box:
                found.append(self._views[n].detect(sweep, pose, motion))
            if settings.min_range_m:
                near = np.linalg.norm(sweep.xyz[sweep.valid] - pose[:3, 3], axis=1) < settings.min_range_m
                found.append(np.flatnonzero(sweep.valid)[near].astype(np.int32))
        index = np.concatenate(found)
        if len(index) == 0:
            return Body(sweep, index, sweep)
        xyz = sweep.xyz.copy()
        xyz[index] = np.nan
        return Body(sweep, np.unique(index) if len(found) > 2 else index, replace(sweep, xyz=xyz))


class _View:
    """What one LiDAR sees of the vehicle."""

    def __init__(self) -> None:
        self._companions, self._level, self._count = Companions(), np.eye(4)[:3], 0
        self._recent: list[tuple[Sweep, Doubles]] = []

    def detect(self, sweep: Sweep, pose: Doubles, motion: Motion | None) -> Ints:
        if self._count % _LEVELLED_EVERY == 0:
            mounting = find_mounting(seen_from(pose, sweep), None)
            self._level = mounting.cloud_to_level
            if mounting.source == "assumed":  # Without the ground, it could be taken for a roof.
                return np.empty(0, np.int32)
        self._count, self._recent = self._count + 1, [(sweep, pose), *self._recent[:1]]
        to_level = np.ascontiguousarray(self._level[:, :3] @ inverse(pose)[:3], np.float32)
        around = surroundings(sweep.xyz, sweep.valid, to_level, float(self._level[2, 3]))
        body = self._companions.observe(around, self._step_m(motion) if len(around.point) else np.zeros(2))
        if np.count_nonzero(DISTANCES_M.ravel()[around.cell] < STARTS_WITHIN_M) >= _FEWEST_ON_ROOF:
            body |= on_roof(around)
        return around.point[body]

    def _step_m(self, motion: Motion | None) -> Doubles:
        if motion is None or len(self._recent) < 2:
            return np.zeros(2)
        (sweep, pose), (earlier, earlier_pose) = self._recent
        try:
            moved = inverse(earlier_pose) @ pose_after(motion, earlier, sweep) @ pose
        except UnknownMotionError:
            return np.zeros(2)
        return np.asarray(self._level[:2, :3] @ moved[:3, 3])


def _in_box(sweep: Sweep, motion: Motion | None, box: str) -> Ints:
    """In the cloud's own frame, if tf does not join that to the vehicle's."""
    in_base = motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns) if motion else None
    returns, limits = np.flatnonzero(sweep.valid).astype(np.int32), np.array(box.split(","), np.float64)
    xyz = sweep.xyz[returns] if in_base is None else applied(in_base, sweep.xyz[returns])
    return np.asarray(returns[((xyz >= limits[::2]) & (xyz <= limits[1::2])).all(axis=1)])
