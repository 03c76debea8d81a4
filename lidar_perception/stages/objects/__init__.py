"""People, riders and vehicles as oriented boxes, followed from sweep to sweep."""

from lidar_perception.stages.objects.stage import ObjectStage
from lidar_perception.stages.objects.tracker import Objects, Tracker, no_objects

__all__ = ["ObjectStage", "Objects", "Tracker", "no_objects"]
