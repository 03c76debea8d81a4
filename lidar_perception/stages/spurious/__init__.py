"""Returns that stand for nothing: misses that are reported at the maximum range, and mirror images below the road."""

from lidar_perception.stages.spurious.misses import reported_misses
from lidar_perception.stages.spurious.reflections import find_reflections

__all__ = ["find_reflections", "reported_misses"]
