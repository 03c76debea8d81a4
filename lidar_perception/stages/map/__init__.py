"""The memory of the place: the ground's height and class, what is occupied, what was seen empty, and what moves."""

from lidar_perception.stages.map.costs import LETHAL, UNKNOWN
from lidar_perception.stages.map.scan import with_memory
from lidar_perception.stages.map.snapshot import Map, Mapped, unmapped
from lidar_perception.stages.map.stage import MapStage

__all__ = ["LETHAL", "UNKNOWN", "Map", "MapStage", "Mapped", "unmapped", "with_memory"]
