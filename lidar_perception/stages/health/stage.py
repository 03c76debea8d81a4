"""The health stage: the sensor's faults, and the anomaly score that follows from them."""

from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.settings import Settings
from lidar_perception.stages.health.anomaly import SteadyAnomaly
from lidar_perception.stages.health.monitor import Health, HealthMonitor
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.realism import Regions


class HealthStage:
    """Remembers what is usual for each LiDAR, and which of its faults have lasted."""

    def __init__(self, settings: Settings) -> None:
        self._monitors = PerLidar(lambda: HealthMonitor(settings.health))
        self._anomalies = PerLidar(SteadyAnomaly)

    def observe(self, prepared: PreparedSweep) -> Health:
        """The sensor's state in this sweep."""
        sweep = prepared.sweep
        monitor = self._monitors.of(sweep, prepared.lidar)
        settings = prepared.settings.health
        return monitor.observe(sweep.stamp_ns, prepared.image, prepared.mounting, settings, sweep.intensity)

    def score_anomalies(self, prepared: PreparedSweep, regions: Regions | None, health: Health) -> Regions | None:
        """The realism stage's regions as they are published: with a steady anomaly, and in the cloud's frame."""
        if regions is None:
            return None
        steadied = self._anomalies.of(prepared.sweep, prepared.lidar)
        regions = steadied(regions, health, prepared.sweep.stamp_ns, prepared.xyz_from_sensor())
        return regions.moved(prepared.sensor_in_cloud)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._monitors.forget()
        self._anomalies.forget()
