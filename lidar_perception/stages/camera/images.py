"""Image and CompressedImage messages, of rclpy or rosbags, as arrays."""

import io
import re
from contextlib import suppress
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile
from PIL.WebPImagePlugin import WebPImageFile

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.errors import InputError
from lidar_perception.io.decoders.video import MAX_PIXELS

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"


class _Layout(NamedTuple):
    """How an encoding stores a pixel: its channels, and OpenCV's code for converting it to RGB."""

    channels: int
    to_rgb: int | None


# OpenCV names a Bayer pattern by its second row.
_LAYOUTS = {
    "rgb": _Layout(3, None),
    "bgr": _Layout(3, cv2.COLOR_BGR2RGB),
    "rgba": _Layout(4, cv2.COLOR_RGBA2RGB),
    "bgra": _Layout(4, cv2.COLOR_BGRA2RGB),
    "mono": _Layout(1, cv2.COLOR_GRAY2RGB),
    "bayer_rggb": _Layout(1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": _Layout(1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": _Layout(1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": _Layout(1, cv2.COLOR_BayerGB2RGB),
    "uyvy": _Layout(2, cv2.COLOR_YUV2RGB_UYVY),
    "yuyv": _Layout(2, cv2.COLOR_YUV2RGB_YUY2),
    "nv12": _Layout(1, cv2.COLOR_YUV2RGB_NV12),
    "nv21": _Layout(1, cv2.COLOR_YUV2RGB_NV21),
}
_REDUCTIONS = {8: cv2.IMREAD_REDUCED_COLOR_8, 4: cv2.IMREAD_REDUCED_COLOR_4, 2: cv2.IMREAD_REDUCED_COLOR_2}
_JPEG_START = b"\xff\xd8"
_ALIASES = {
    "yuv422": "uyvy",
    "yuv422_yuy2": "yuyv",
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "16uc1": "mono16",
    "16uc3": "bgr16",
    "16uc4": "bgra16",
}


def decode_image(message: Any) -> Bytes:
    """A message's image as (height, width, 3) RGB. Sixteen bits are cut to the highest eight in use."""
    pixels, layout = _pixels(message)
    if pixels.dtype.itemsize == 2:
        surplus_bits = max(int(pixels.max()).bit_length() - 8, 0)
        pixels = (pixels >> surplus_bits).astype(np.uint8)
    conversion = _LAYOUTS[layout].to_rgb
    try:
        return np.ascontiguousarray(pixels if conversion is None else cv2.cvtColor(pixels, conversion), np.uint8)
    except cv2.error as error:
        raise InputError(f"An image's size does not suit its encoding, {layout}. Check the camera's driver.") from error


def decode_reduced(message: Any, pixels: int) -> tuple[Bytes, tuple[int, int]]:
    """A message's image as RGB, and its whole width and height.

    A JPEG is decoded at a half, a quarter or an eighth of its size if that leaves `pixels`, which is quicker.
    """
    data = np.frombuffer(message.data, np.uint8)
    is_jpeg = not hasattr(message, "encoding") and data[:2].tobytes() == _JPEG_START
    size = _announced_size(data) if is_jpeg else None
    if size:
        check_size(*size)
        small = _reduced_jpeg(message.format.lower(), data, size, pixels)
        if small is not None:
            return small, size
    rgb = decode_image(message)
    return rgb, (rgb.shape[1], rgb.shape[0])


def decode_plane(message: Any) -> Bytes:
    """The values of a label or confidence image, as (height, width). Those above 255 become 255."""
    pixels, layout = _pixels(message)
    if layout != "mono":
        raise InputError(f"A label or confidence image is {layout}. Publish one number per pixel, as mono8.")
    return np.minimum(pixels.reshape(pixels.shape[:2]), 255).astype(np.uint8)


def check_size(width: int, height: int) -> None:
    """Raise InputError if an image of this size has too many pixels to decode."""
    if width * height > MAX_PIXELS:
        raise InputError(
            f"An image of {width:,} x {height:,} is over the limit of {MAX_PIXELS:,} pixels. Publish smaller ones."
        )


def _reduced_jpeg(description: str, data: Bytes, size: tuple[int, int], pixels: int) -> Bytes | None:
    """A JPEG as RGB at the smallest fraction of its size that has `pixels`, or None if it must be decoded whole."""
    width, height = size
    flags = [flag for divisor, flag in _REDUCTIONS.items() if width * height >= pixels * divisor**2]
    if not flags or "bayer" in description:
        return None
    with suppress(cv2.error):
        small = cv2.imdecode(data, flags[0] | cv2.IMREAD_IGNORE_ORIENTATION)
        if small is not None:
            rgb = small if "compressed rgb" in description else cv2.cvtColor(small, cv2.COLOR_BGR2RGB)
            return np.asarray(rgb, np.uint8)
    return None


def _pixels(message: Any) -> tuple[Array, str]:
    """A message's pixels as they are stored, and the name of their layout."""
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "encoding"):
        return _unpacked(message, data)
    return _decompressed(message.format.lower(), data)


def _unpacked(message: Any, data: Bytes) -> tuple[Array, str]:
    """An Image's pixels without the padding of its rows, and the name of their layout."""
    encoding = _ALIASES.get(message.encoding.lower(), message.encoding.lower())
    layout = re.sub(r"(8|16)$", "", encoding)
    if layout not in _LAYOUTS:
        raise InputError(f"The image encoding '{message.encoding}' is not supported. Publish rgb8, bgr8 or mono8.")
    check_size(message.width, message.height)
    byte_order = ">" if message.is_bigendian else "<"
    kind = np.dtype(f"{byte_order}u2" if encoding.endswith("16") else "u1")
    rows = message.height * 3 // 2 if layout.startswith("nv") else message.height
    row_bytes = message.width * _LAYOUTS[layout].channels * kind.itemsize
    step = max(message.step, row_bytes)
    if rows * row_bytes == 0 or len(data) < rows * step:
        raise InputError(
            f"An image of {message.width} x {message.height} in {message.encoding} has {len(data):,} bytes. "
            "Check the camera's driver."
        )
    packed = np.ascontiguousarray(data[: rows * step].reshape(rows, step)[:, :row_bytes])
    return packed.view(kind).reshape(rows, message.width, -1), layout


def _decompressed(description: str, data: Bytes) -> tuple[Array, str]:
    """A CompressedImage's pixels, and the name of their layout.

    Its description reads like "jpeg", or "bayer_rggb8; jpeg compressed mono8".
    """
    pixels = None
    if size := _announced_size(data):
        check_size(*size)
        with suppress(cv2.error):
            pixels = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    if pixels is None or pixels.dtype.kind != "u":
        raise InputError(f"A compressed image ('{description}') cannot be decoded. Publish JPEG or PNG, or raw images.")
    if pixels.ndim == 2:
        bayer = re.match(r"bayer_(rggb|bggr|gbrg|grbg)", description)
        return pixels, bayer[0] if bayer else "mono"
    colours = "rgb" if "compressed rgb" in description else "bgr"
    has_alpha = pixels.shape[2] == 4
    return pixels, f"{colours}a" if has_alpha else colours


def _announced_size(data: Bytes) -> tuple[int, int] | None:
    """The width and height in a compressed image's header, or None if it has none.

    OpenCV cannot read a header alone, and `Image.open` would warn or refuse by a limit of its own.
    """
    for kind in (JpegImageFile, PngImageFile, TiffImageFile, BmpImageFile, WebPImageFile):
        with suppress(Exception):  # Another format, or a damaged header, fails in many ways.
            return kind(io.BytesIO(data.data)).size
    return None
