"""A class for every point, from LiLaNet."""

from lidar_perception.stages.segmentation.segmenter import Logits, Segmentation, Segmenter
from lidar_perception.stages.segmentation.stage import SegmentationStage

__all__ = ["Logits", "Segmentation", "SegmentationStage", "Segmenter"]
