"""A made-up camera, with which the pipeline compiles the camera's stages ahead of the first real image."""

import numpy as np

from lidar_perception.core.motion import Motion
from lidar_perception.io.messages import header, message
from lidar_perception.stages.camera.recorded import info_message
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.segmenter import label_image
from lidar_perception.stages.camera.topics import CameraTopics

_LOOKING_AHEAD = (0, 0, 0, -0.5, 0.5, -0.5, 0.5)  # An optical frame's position and quaternion.


def warm_up_rig(motion: Motion, lidar_frame: str) -> CameraRig:
    """A rig with one tiny picture at stamp 0, whose camera is added to `motion`.

    It sends label images, so that no network is loaded for a vehicle without cameras.
    """
    logits = np.zeros((1, 2, 2, 2), np.float32)
    label = label_image({"logits": logits}, np.ones(2, np.uint8)).label
    motion.add_transform(lidar_frame, "camera", None, _LOOKING_AHEAD)
    rig = CameraRig()
    rig.expect([CameraTopics("camera", info="info", labels="labels")])
    rig.add("info", info_message(0, "camera", (2, 2), np.eye(3, 4)))
    rig.add("labels", message("sensor_msgs/Image", header(0, "camera"), 2, 2, "mono8", 0, 2, label.ravel()))
    return rig
