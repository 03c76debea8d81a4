"""The whole circle for a LiDAR that sends each turn in several clouds, joined from the latest of these parts."""

from lidar_perception.stages.circle.between import ObjectCarrier
from lidar_perception.stages.circle.circle import Circle
from lidar_perception.stages.circle.parts import Seen
from lidar_perception.stages.circle.stage import CircleStage

__all__ = ["Circle", "CircleStage", "ObjectCarrier", "Seen"]
