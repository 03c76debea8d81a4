"""The thesis's second pass: the range image again, with each pixel's farthest point in place of its nearest."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.range_image import RangeImage

_BEHIND = 1.03  # A hidden point has at least so many times the range of its pixel's nearest.


def far_image(image: RangeImage) -> RangeImage:
    """The range image of each pixel's farthest point.

    Only the hidden points have a `pixel` in it: those that lie nearer to their pixel's farthest than to its nearest.
    """
    point, pixel = _farthest(image.point.ravel(), image.pixel, image.range_m)
    return replace(image, point=point.reshape(image.point.shape), pixel=pixel)


@kernel
def _farthest(nearest: Ints, pixel: Ints, range_m: Floats) -> tuple[Ints, Ints]:
    """Each pixel's farthest point, and each hidden point's pixel."""
    farthest = nearest.copy()
    hidden = np.full(len(pixel), -1, np.int32)
    for i in range(len(pixel)):
        if pixel[i] >= 0 and range_m[i] > range_m[farthest[pixel[i]]]:
            farthest[pixel[i]] = i
    for i in range(len(pixel)):
        if pixel[i] >= 0:
            near_m = range_m[nearest[pixel[i]]]
            far_m = range_m[farthest[pixel[i]]]
            if range_m[i] > max(_BEHIND * near_m, (near_m + far_m) / 2):
                hidden[i] = pixel[i]
    return farthest, hidden
