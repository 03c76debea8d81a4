"""The object stage."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import UnknownMotionError, pose_after
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.map import Mapped, unmapped
from lidar_perception.stages.objects.classifier import load_classifier
from lidar_perception.stages.objects.objects import Objects
from lidar_perception.stages.objects.tracker import Tracker
from lidar_perception.stages.objects.view import View
from lidar_perception.stages.obstacles import Obstacles
from lidar_perception.stages.odometry import Placement
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmentation


@dataclass
class _Lidar:
    """A LiDAR's tracker, and its last sweep with that one's placement."""

    tracker: Tracker
    sweep: Sweep | None = None
    placement: Placement | None = None


class ObjectStage:
    """Keeps a tracker for each LiDAR. They draw their ids from one series, so that no id is given twice.

    `bundle` is that of the classifier, if one is in use.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        classifier = load_classifier(settings or Settings())
        ids = count(1)
        self.bundle = classifier.bundle if classifier else None
        self._lidars = PerLidar(lambda: _Lidar(Tracker(classifier, ids)))

    def track(
        self, prepared: PreparedSweep, obstacles: Obstacles, labels: Segmentation, mapped: Mapped | None = None
    ) -> Objects:
        """The people, riders, vehicles and other movers among the obstacles, with the ids that they had before."""
        lidar = self._lidars.of(prepared.sweep, prepared.lidar)
        mapped = mapped or unmapped(len(labels.label))
        placement = prepared.placement
        view = View(
            stamp_ns=prepared.sweep.stamp_ns,
            obstacles=obstacles,
            label=labels.label,
            confidence=labels.confidence,
            classes=labels.classes,
            intruding=mapped.moving,
            settled=mapped.settled,
            cloud_in_earlier_cloud=_pose_since(lidar, prepared),
            source=(prepared.deskewed.mode, placement and placement.epoch),
        )
        lidar.sweep = prepared.sweep
        lidar.placement = placement
        return lidar.tracker.track(view, prepared.settings.objects)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._lidars.forget()


def _pose_since(lidar: _Lidar, prepared: PreparedSweep) -> Doubles | None:
    """A cloud's pose in its LiDAR's last one, or None if that is unknown."""
    before = lidar.placement
    now = prepared.placement
    if before and now and before.epoch == now.epoch:
        return np.asarray(inverse(before.cloud_in_world) @ now.cloud_in_world)
    if lidar.sweep is None:
        return None
    try:
        return pose_after(prepared.motion, lidar.sweep, prepared.sweep)
    except UnknownMotionError:
        return None
