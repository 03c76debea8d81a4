"""A class for every point, from LiLaNet."""

from lidar_perception.stages.segmentation.labels import Logits, Segmentation, within_image
from lidar_perception.stages.segmentation.segmenter import Segmenter
from lidar_perception.stages.segmentation.stage import SegmentationStage

__all__ = ["Logits", "Segmentation", "SegmentationStage", "Segmenter", "within_image"]
