"""A data set's images as the messages that a camera's driver would publish."""

import io
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import Image

from lidar_perception.io.datasets.data_set import Photo
from lidar_perception.io.messages import header, info_message, message


def camera_topics(camera: str) -> tuple[str, str]:
    """The topics of a camera's images and of its calibration."""
    return f"/{camera}/image_rect/compressed", f"/{camera}/camera_info"


def photo_messages(photo: Photo) -> dict[str, Any]:
    """A photo's CameraInfo and its CompressedImage, by topic. A damaged file has no size, and so no CameraInfo."""
    image_topic, info_topic = camera_topics(photo.camera)
    content = photo.file.read_bytes()
    messages = {}
    with (
        suppress(OSError, Image.DecompressionBombError),
        Image.open(io.BytesIO(content), formats=("JPEG", "PNG")) as opened,
    ):
        projection = np.c_[photo.matrix, np.zeros(3)]
        messages[info_topic] = info_message(photo.stamp_ns, photo.camera, opened.size, projection)
    stamped = header(photo.stamp_ns, photo.camera)
    data = np.frombuffer(content, np.uint8)
    messages[image_topic] = message("sensor_msgs/CompressedImage", stamped, photo.file.suffix[1:], data)
    return messages
