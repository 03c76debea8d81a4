"""What a vehicle cannot drive over, as points, as a laser scan and as a grid."""

from lidar_perception.stages.obstacles.finder import ObstacleFinder, Obstacles, no_obstacles
from lidar_perception.stages.obstacles.free_space import (
    FREE,
    SCAN_RANGE_M,
    Grid,
    edge_points,
    laser_scan,
    occupancy_grid,
    sure_ground_points,
    unsure_points,
)
from lidar_perception.stages.obstacles.roles import GROUND, OBSTACLE, OVERHEAD
from lidar_perception.stages.obstacles.stage import ObstacleStage

__all__ = [
    "FREE",
    "GROUND",
    "OBSTACLE",
    "OVERHEAD",
    "SCAN_RANGE_M",
    "Grid",
    "ObstacleFinder",
    "ObstacleStage",
    "Obstacles",
    "edge_points",
    "laser_scan",
    "no_obstacles",
    "occupancy_grid",
    "sure_ground_points",
    "unsure_points",
]
