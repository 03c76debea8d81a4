"""Cameras: calibration, images, their segmentation, and its transfer to the points of a sweep."""

from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.stage import CameraStage
from lidar_perception.stages.camera.transfer import CameraLabels, CameraState
from lidar_perception.stages.camera.warm_up import warm_up_rig
from lidar_perception.stages.camera.weighting import CameraWeighting

__all__ = ["CameraLabels", "CameraRig", "CameraStage", "CameraState", "CameraWeighting", "warm_up_rig"]
