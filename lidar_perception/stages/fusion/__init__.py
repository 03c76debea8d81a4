"""A sweep's classes joined with those of earlier sweeps, and with the cameras'."""

from lidar_perception.stages.fusion.cameras import with_cameras
from lidar_perception.stages.fusion.stage import Fused, FusionStage
from lidar_perception.stages.fusion.temporal import TemporalFusion

__all__ = ["Fused", "FusionStage", "TemporalFusion", "with_cameras"]
