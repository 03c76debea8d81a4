"""The range images of all of a cloud's LiDARs as one, in which to look up a point's neighbours."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.stages.range_image import RangeImage

_ROWS_BETWEEN = 2


class Pixels(NamedTuple):
    """Each pixel's point, and each point's pixel and range, as in a `RangeImage`."""

    point: Ints
    pixel: Ints
    range_m: Floats


def pixels_of(image: RangeImage) -> Pixels:
    """One image for the whole cloud. Further LiDARs' images lie below the first, with empty rows between them."""
    if not image.others:
        return Pixels(image.point, image.pixel, image.range_m)
    images = [image, *(other for other, _ in image.others)]
    tops = np.cumsum([0, *(len(each.point) + _ROWS_BETWEEN for each in images)])
    point = np.full((tops[-1], max(each.point.shape[1] for each in images)), -1, np.int32)
    pixel = np.full_like(image.pixel, -1)
    range_m = np.zeros_like(image.range_m)
    for top, each in zip(tops, images, strict=False):
        rows, columns = each.point.shape
        own = each.pixel >= 0
        row, column = np.divmod(each.pixel[own], columns)
        point[top : top + rows, :columns] = each.point
        pixel[own] = (top + row) * point.shape[1] + column
        range_m[own] = each.range_m[own]
    return Pixels(point, pixel, range_m)
