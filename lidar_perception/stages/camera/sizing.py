"""Images as the networks take them."""

import math

import cv2
import numpy as np

from lidar_perception.core.arrays import Bytes, Floats

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_STD = (0.229, 0.224, 0.225)
_HALVED_FROM_RATIO = 1.9


def fitting_size(image: Bytes, pixels: int, multiple: int) -> tuple[int, int]:
    """A (width, height) of about this area. Road cameras of any format then show things at a similar size."""
    height, width = image.shape[:2]
    scale = math.sqrt(pixels / (height * width)) / multiple
    return max(round(width * scale), 2) * multiple, max(round(height * scale), 2) * multiple


def resized(image: Bytes, size: tuple[int, int]) -> Bytes:
    """The image at this (width, height). It is halved first, which is far quicker than averaging at an odd ratio."""
    while image.shape[1] >= _HALVED_FROM_RATIO * size[0] and image.shape[0] >= _HALVED_FROM_RATIO * size[1]:
        image = np.asarray(cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2)), np.uint8)
    return np.asarray(cv2.resize(image, size), np.uint8)


def as_batch(rgb: Bytes, mean: tuple[float, ...] = IMAGENET_MEAN, std: tuple[float, ...] = IMAGENET_STD) -> Floats:
    """The image as a normalised (1, 3, height, width) batch. `mean` and `std` are for colours from 0 to 1."""
    batch = np.ascontiguousarray(rgb.transpose(2, 0, 1), np.float32)[None]
    batch -= 255 * np.array(mean, np.float32)[:, None, None]
    batch *= 1 / (255 * np.array(std, np.float32)[:, None, None])
    return batch
