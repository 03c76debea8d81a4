"""A camera's intrinsics, from a CameraInfo of ROS 1 or ROS 2."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.camera.images import check_size

_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
_FISHEYE_MODELS = ("equidistant", "fisheye")
_COEFFICIENTS = 8
_FISHEYE_COEFFICIENTS = 4
_WIDEST_PINHOLE_DEG = 89
_CALIBRATE = "Calibrate the camera, for example with camera_calibration, and point its driver at the file."


class Lens(NamedTuple):
    """How a camera maps points to the image as it is sent, that is after binning and cropping."""

    width: int
    height: int
    matrix: Doubles
    camera_to_lens: Doubles  # From the optical frame to the one that is projected from. Rectification parts the two.
    distortion: Doubles  # k1 k2 p1 p2 k3 k4 k5 k6, or k1 to k4 for a fisheye.
    fisheye: bool
    widest_rad: float  # Further from the axis, the distortion would fold points back into the image.


def lens_from_info(info: Any, *, rectified: bool) -> Lens:
    """The lens that a CameraInfo describes. Raw images follow its K and D, and rectified ones its R and P."""
    k, r, p, d = (_field(info, name) for name in "krpd")
    if not (info.width and info.height and np.isfinite(np.concatenate([k, r, p, d])).all()):
        raise InputError(f"Its CameraInfo has no size, or values that are not numbers. {_CALIBRATE}")
    check_size(info.width, info.height)
    check_size(info.roi.width, info.roi.height)

    matrix = k.reshape(3, 3)
    camera_to_lens = np.eye(4)
    if rectified or (not k.any() and not d.any()):
        projection = p.reshape(3, 4)
        if p.any():
            matrix = projection[:, :3].copy()
        if r.any():
            camera_to_lens[:3, :3] = r.reshape(3, 3)
        camera_to_lens[:3, 3] = np.linalg.pinv(matrix) @ projection[:, 3]
        d = np.zeros(0)
        fisheye = False
    else:
        fisheye = info.distortion_model in _FISHEYE_MODELS
    if not (matrix[0, 0] > 0 and matrix[1, 1] > 0):
        raise InputError(f"Its CameraInfo holds no calibration: the focal length is 0. {_CALIBRATE}")
    distortion = _distortion(d, info.distortion_model, fisheye)

    binning_x = max(info.binning_x, 1)
    binning_y = max(info.binning_y, 1)
    matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
    matrix[0] /= binning_x
    matrix[1] /= binning_y
    width = int((info.roi.width or info.width) // binning_x)
    height = int((info.roi.height or info.height) // binning_y)
    return Lens(width, height, matrix, camera_to_lens, distortion, fisheye, _widest_rad(tuple(distortion), fisheye))


def _field(info: Any, name: str) -> Doubles:
    """A copy of one of a CameraInfo's matrices, which ROS 1 names in capitals."""
    return np.array(getattr(info, name if hasattr(info, name) else name.upper()), float)


def _distortion(coefficients: Doubles, model: str, fisheye: bool) -> Doubles:
    """The coefficients, padded to eight. Raises InputError for a model that `distorted` does not have."""
    has_too_many = coefficients[_FISHEYE_COEFFICIENTS if fisheye else _COEFFICIENTS :].any()
    is_unknown = coefficients.any() and not fisheye and model not in _MODELS
    if has_too_many or is_unknown:
        raise InputError(
            f"Its distortion model '{model}' with {len(coefficients)} coefficients is not supported. "
            f"Use rectified images, or one of {', '.join(_MODELS)}."
        )
    used = coefficients[:_COEFFICIENTS]
    return np.pad(used, (0, _COEFFICIENTS - len(used)))


@lru_cache(maxsize=64)
def _widest_rad(distortion: tuple[float, ...], fisheye: bool) -> float:
    """The angle from the axis up to which the distorted radius keeps growing."""
    angles = np.linspace(0, math.pi if fisheye else math.radians(_WIDEST_PINHOLE_DEG), 2000)
    if fisheye:
        k1, k2, k3, k4 = distortion[:_FISHEYE_COEFFICIENTS]
        radii = angles * np.polyval([k4, k3, k2, k1, 1], angles**2)
    else:
        k1, k2, _, _, k3, k4, k5, k6 = distortion
        slope = np.tan(angles)
        radii = slope * np.polyval([k3, k2, k1, 1], slope**2) / np.polyval([k6, k5, k4, 1], slope**2)
    folds = np.flatnonzero(np.diff(radii) <= 0)
    return float(angles[folds[0] if len(folds) else -1])


@kernel
def distorted(x: float, y: float, z: float, d: tuple[float, ...], fisheye: bool) -> tuple[float, float]:
    """Where a point within `widest_rad` appears at a focal length of one. `d` is the lens's distortion."""
    if fisheye:
        aside = max(math.sqrt(x * x + y * y), 1e-12)
        angle = math.atan2(aside, z)
        a2 = angle * angle
        scale = angle * (1 + a2 * (d[0] + a2 * (d[1] + a2 * (d[2] + a2 * d[3])))) / aside
        return x * scale, y * scale
    x = x / z
    y = y / z
    r2 = x * x + y * y
    scale = (1 + r2 * (d[0] + r2 * (d[1] + r2 * d[4]))) / (1 + r2 * (d[5] + r2 * (d[6] + r2 * d[7])))
    return (
        x * scale + 2 * d[2] * x * y + d[3] * (r2 + 2 * x * x),
        y * scale + 2 * d[3] * x * y + d[2] * (r2 + 2 * y * y),
    )
