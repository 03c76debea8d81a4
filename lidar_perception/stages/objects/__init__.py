"""People, riders, vehicles and whatever else moves, as oriented boxes that are followed from sweep to sweep."""

from lidar_perception.stages.objects.markers import marker_message
from lidar_perception.stages.objects.objects import Objects, no_objects, warm_up_correction
from lidar_perception.stages.objects.stage import ObjectStage
from lidar_perception.stages.objects.tracker import Tracker

__all__ = ["ObjectStage", "Objects", "Tracker", "marker_message", "no_objects", "warm_up_correction"]
