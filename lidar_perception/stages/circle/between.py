"""The objects for each part of a turn. They are tracked once a turn, and carried on to the stamps in between."""

from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Ints
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.poses import applied
from lidar_perception.stages.circle.circle import Circle
from lidar_perception.stages.circle.parts import Seen, cloud_in_later_cloud
from lidar_perception.stages.objects import Objects, no_objects
from lidar_perception.stages.preprocess import PreparedSweep

_BOX_MARGIN_M = 0.15
_F = np.float32


@dataclass
class _Tracked:
    """A LiDAR's last tracked objects, and the cloud in whose frame they are."""

    objects: Objects | None = None
    prepared: PreparedSweep | None = None


class ObjectCarrier:
    """Remembers the objects of each LiDAR's last turn."""

    def __init__(self) -> None:
        self._last = PerLidar(_Tracked)

    def objects_for(self, circle: Circle, tracked: Objects | None) -> Objects:
        """The objects all round at the newest cloud's stamp. `tracked` are those of `circle.to_track`, if it is set."""
        newest = circle.newest
        last = self._last.of(newest.prepared.sweep, newest.prepared.lidar)
        if tracked is not None:
            last.objects = tracked
            last.prepared = newest.prepared
            return replace(tracked, of_point=tracked.of_point[: len(newest.prepared.sweep)])
        objects = no_objects()
        if last.objects is not None and last.prepared is not None:
            objects = _carried(last.objects, last.prepared, newest.prepared)
        return replace(objects, of_point=_in_boxes(objects, newest))

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._last.forget()


def _carried(objects: Objects, then: PreparedSweep, now: PreparedSweep) -> Objects:
    """The objects where their velocities have taken them, in the later cloud's frame."""
    gap_s = (now.sweep.stamp_ns - then.sweep.stamp_ns) * 1e-9
    then_in_now = cloud_in_later_cloud(then, now)
    if then_in_now is None:
        then_in_now = np.eye(4)
    rotation = then_in_now[:3, :3]
    centre = objects.centre + gap_s * np.nan_to_num(objects.velocity)
    return replace(
        objects,
        centre=applied(then_in_now, centre).astype(_F),
        axes=(rotation @ objects.axes).astype(_F),
        velocity=(objects.velocity @ rotation.T).astype(_F),
        age_s=(objects.age_s + gap_s).astype(_F),
        sigma_m=np.hypot(objects.sigma_m, gap_s * np.nan_to_num(objects.sigma_m_s)).astype(_F),
    )


def _in_boxes(objects: Objects, seen: Seen) -> Ints:
    """For each point, the entry of the smallest box that holds it, or -1. Only obstacles belong to objects."""
    of_point = np.full(len(seen.prepared.sweep), -1, np.int32)
    points = seen.obstacles.points
    xyz = seen.prepared.xyz[points]
    for entry in np.argsort(-objects.size.prod(axis=1)):
        in_box = (xyz - objects.centre[entry]) @ objects.axes[entry]
        of_point[points[(np.abs(in_box) < objects.size[entry] / 2 + _BOX_MARGIN_M).all(axis=1)]] = entry
    return of_point
