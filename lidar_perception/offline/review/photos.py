"""Cameras' images as labelling tools need them: as JPEG files from a plain pinhole."""

import re
from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.offline.review.origin import Origin
from lidar_perception.offline.review.stored import StoredSweep
from lidar_perception.stages.camera.exposures import Exposure
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.lens import Lens

_JPEG_QUALITY = 92
_FISHEYE_COEFFICIENTS = 4


class Photo(NamedTuple):
    """An image without distortion, with its 3 x 3 camera matrix. `camera` can name a file."""

    camera: str
    jpeg: bytes
    matrix: Doubles
    cloud_to_camera: Doubles


def photos_of(stored: StoredSweep, origin: Origin) -> list[Photo]:
    """Each camera's photo of a sweep. A camera that has none is left out, with a warning."""
    photos = []
    for name, exposure in origin.exposures(stored, as_mounted=True).items():
        try:
            rgb = _undistorted(exposed_image(exposure), exposure.lens)
        except InputError as error:
            origin.warn(f"Camera {name}: {error}")
            continue
        camera = re.sub(r"\W+", "_", name).strip("_") or "camera"
        cloud_to_camera = exposure.lens.camera_to_lens @ exposure.cloud_to_camera[0]
        photos.append(Photo(camera, as_jpeg(rgb), exposure.lens.matrix, cloud_to_camera))
    return photos


def exposed_image(exposure: Exposure) -> Array:
    """An exposure's image as RGB. Raises InputError if it is damaged, or not of the calibration's size."""
    rgb = decode_image(exposure.picture)
    if rgb.shape[:2] != (exposure.lens.height, exposure.lens.width):
        raise InputError("Its images are not of the size that its CameraInfo states. Calibrate at the images' size.")
    return rgb


def as_jpeg(rgb: Array) -> bytes:
    """An RGB image as the content of a JPEG file."""
    return cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()


def _undistorted(rgb: Array, lens: Lens) -> Array:
    size = lens.width, lens.height
    if lens.fisheye:
        coefficients = lens.distortion[:_FISHEYE_COEFFICIENTS]
        maps = cv2.fisheye.initUndistortRectifyMap(
            lens.matrix, coefficients, np.eye(3), lens.matrix, size, cv2.CV_32FC1
        )
        return cv2.remap(rgb, maps[0], maps[1], cv2.INTER_LINEAR)
    return cv2.undistort(rgb, lens.matrix, lens.distortion) if lens.distortion.any() else rgb
