"""How real each region of a sweep looks (Triess et al., A Realism Metric for Generated LiDAR Point Clouds)."""

from lidar_perception.stages.realism.regions import Regions
from lidar_perception.stages.realism.scorer import RealismScorer
from lidar_perception.stages.realism.stage import RealismStage

__all__ = ["RealismScorer", "RealismStage", "Regions"]
