"""The LiDAR's motion from its own sweeps, where nothing else tells it, and each cloud's place in a fixed frame."""

from lidar_perception.stages.odometry.by_turns import TurnOdometry
from lidar_perception.stages.odometry.estimator import LidarOdometry, Odometry, Tracked, warm_up_odometry
from lidar_perception.stages.odometry.placement import Placement, Placer

__all__ = ["LidarOdometry", "Odometry", "Placement", "Placer", "Tracked", "TurnOdometry", "warm_up_odometry"]
