"""The LiDAR's motion from its own sweeps, where nothing else tells it."""

from lidar_perception.stages.odometry.estimator import LidarOdometry, Odometry, Tracked, warm_up_odometry

__all__ = ["LidarOdometry", "Odometry", "Tracked", "warm_up_odometry"]
