"""Multi-modal Stixels (Piewak, LiDAR-Based Semantic Labeling, 2020)."""

from lidar_perception.stages.stixels.energy import SUPPORT
from lidar_perception.stages.stixels.extraction import Stixels
from lidar_perception.stages.stixels.stage import StixelStage

__all__ = ["SUPPORT", "StixelStage", "Stixels"]
