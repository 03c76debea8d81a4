"""Correction for the vehicle's motion during a sweep."""

from lidar_perception.stages.deskew.correction import LONGEST_POINT_TIME_S, Deskewed, deskew, point_times, time_span
from lidar_perception.stages.deskew.time_scale import TimeScale
from lidar_perception.stages.deskew.upstream import Deskewer

__all__ = ["LONGEST_POINT_TIME_S", "Deskewed", "Deskewer", "TimeScale", "deskew", "point_times", "time_span"]
