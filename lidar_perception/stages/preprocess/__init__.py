"""The one way from a raw sweep to a prepared one: motion, own body, deskewing, range image and mounting."""

from lidar_perception.stages.preprocess.prepared import PreparedSweep
from lidar_perception.stages.preprocess.preprocessor import Preprocessor
from lidar_perception.stages.preprocess.warm_up import warm_up_preprocessor, warm_up_sweeps

__all__ = ["PreparedSweep", "Preprocessor", "warm_up_preprocessor", "warm_up_sweeps"]
