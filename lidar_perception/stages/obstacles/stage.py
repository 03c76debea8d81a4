"""The obstacle stage."""

from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.stages.health import Health
from lidar_perception.stages.obstacles.finder import ObstacleFinder, Obstacles
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.stixels import Stixels


class ObstacleStage:
    """Finds the obstacles of each sweep, and remembers which LiDARs have needed a level frame."""

    def __init__(self) -> None:
        self._finders = PerLidar(ObstacleFinder)

    def find(self, prepared: PreparedSweep, stixels: Stixels, health: Health) -> Obstacles:
        """Each point's role: ground, obstacle or overhead."""
        finder = self._finders.of(prepared.sweep, prepared.lidar)
        settings = prepared.settings.obstacles
        return finder.find(
            prepared.xyz, prepared.image, prepared.mounting, stixels, settings, health.airborne, prepared.reflections
        )

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._finders.forget()
