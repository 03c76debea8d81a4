"""What carries the LiDARs: a car, a robot or a pole."""

from lidar_perception.stages.platform.stage import PlatformStage, default_costs, with_defaults

__all__ = ["PlatformStage", "default_costs", "with_defaults"]
