"""The returns from the vehicle itself, and what else travels along with it."""

from lidar_perception.stages.body.boxes import boxes_around, in_boxes
from lidar_perception.stages.body.finder import Body, BodyFinder
from lidar_perception.stages.body.proposal import BoxProposal

__all__ = ["Body", "BodyFinder", "BoxProposal", "boxes_around", "in_boxes"]
