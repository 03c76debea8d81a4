"""The object stage."""

from itertools import count

from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.settings import Settings
from lidar_perception.stages.objects.objects import Objects
from lidar_perception.stages.objects.tracker import Tracker
from lidar_perception.stages.obstacles import Obstacles
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmentation


class ObjectStage:
    """Keeps a tracker for each LiDAR. They draw their ids from one series, so that no id is given twice."""

    def __init__(self, settings: Settings | None = None) -> None:
        ids = count(1)
        self._trackers = PerLidar(lambda: Tracker(ids))

    def track(self, prepared: PreparedSweep, obstacles: Obstacles, labels: Segmentation) -> Objects:
        """The people, riders and vehicles among the obstacles, with the ids that they had before."""
        tracker = self._trackers.of(prepared.sweep, prepared.lidar)
        return tracker.track(prepared.sweep, obstacles, labels, prepared.motion)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._trackers.forget()
