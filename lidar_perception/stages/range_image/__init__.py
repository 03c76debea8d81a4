"""A sweep as an image with a row for each beam, and where the sensor stands over the ground."""

from lidar_perception.stages.range_image.builder import RangeImageBuilder
from lidar_perception.stages.range_image.mounting import Mounting, find_mounting, levelled
from lidar_perception.stages.range_image.projection import RangeImage
from lidar_perception.stages.range_image.viewpoint import seen_from
from lidar_perception.stages.range_image.warm_up import compile_other_layouts, flat_ground
from lidar_perception.stages.range_image.warnings import range_image_warnings

__all__ = [
    "Mounting",
    "RangeImage",
    "RangeImageBuilder",
    "compile_other_layouts",
    "find_mounting",
    "flat_ground",
    "levelled",
    "range_image_warnings",
    "seen_from",
]
