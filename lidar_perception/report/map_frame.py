"""The map as a frame of the report holds it: a coarse image of its cells, and where that lies."""

import math

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.poses import applied, inverse
from lidar_perception.stages.map import Map
from lidar_perception.stages.range_image import Mounting, levelled

_MOST_SIDE = 400
_LEAST_COSTS = (0, 1, 34, 67, 100)  # Of the shades from 1 on: road, three of other ground, and lethal. 0 is unknown.


def map_image(kept: Map) -> Bytes:
    """The shade of each cell. Where cells are joined, the costliest counts, so that no obstacle is lost."""
    stride = _stride(kept)
    rows, columns = kept.cells.shape
    cells = np.pad(kept.cells, ((0, -rows % stride), (0, -columns % stride)), constant_values=-1)
    joined = cells.reshape(len(cells) // stride, stride, -1, stride).max(axis=(1, 3))
    return np.asarray(np.searchsorted(_LEAST_COSTS, joined, side="right"), np.uint8)


def map_place(kept: Map, mounting: Mounting) -> list[list[float]]:
    """In the level frame, the x and y of the image's corner, of a step along its rows, and of one down its columns."""
    side_m = kept.cell_m * _stride(kept)
    corner_in_cloud = inverse(kept.cloud_in_frame) @ kept.corner_in_frame
    in_cloud = applied(corner_in_cloud, np.array([[0, 0, 0], [side_m, 0, 0], [0, side_m, 0]]))
    corner, along, down = levelled(in_cloud.astype(np.float32), mounting)[:, :2].astype(float)
    return [each.round(5).tolist() for each in (corner, along - corner, down - corner)]


def _stride(kept: Map) -> int:
    return math.ceil(int(max(kept.cells.shape)) / _MOST_SIDE)
