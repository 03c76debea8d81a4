"""Faults of the LiDAR itself: noise, spray, snowfall, blocked sectors and dead beams."""

from lidar_perception.stages.health.monitor import Health
from lidar_perception.stages.health.stage import HealthStage

__all__ = ["Health", "HealthStage"]
