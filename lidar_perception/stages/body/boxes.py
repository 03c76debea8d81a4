"""The boxes of the setting `body.box`. An array of them is (boxes, 3 axes, lower and upper limit), in metres."""

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles

_MARGIN_M = 0.1
_CELL_M = 0.2  # Points that are up to about three cells apart share a box.


def parse_boxes(text: str) -> Doubles:
    """The boxes in a checked `body.box`."""
    return np.array(text.replace(";", ",").split(",") if text else (), np.float64).reshape(-1, 3, 2)


def boxes_as_text(boxes: Doubles) -> str:
    """The value for `body.box`."""
    return "; ".join(", ".join(f"{limit + 0:g}" for limit in box.ravel()) for box in boxes)


def in_boxes(xyz: Array, boxes: Doubles) -> Bools:
    """Which points lie in any of the boxes."""
    inside = np.zeros(len(xyz), np.bool_)
    for box in boxes:
        inside |= ((xyz >= box[:, 0]) & (xyz <= box[:, 1])).all(axis=1)
    return inside


def boxes_around(xyz: Array) -> Doubles:
    """A box for each group of points as seen from above, with a margin, and rounded outwards to 0.1 m."""
    if not len(xyz):
        return np.empty((0, 3, 2))
    row, column = ((xyz[:, :2] - xyz[:, :2].min(axis=0)) / _CELL_M).astype(np.intp).T
    taken = np.zeros((row.max() + 1, column.max() + 1), np.uint8)
    taken[row, column] = 1
    group = cv2.connectedComponents(cv2.dilate(taken, np.ones((3, 3), np.uint8)))[1][row, column]
    groups = [xyz[group == number] for number in np.unique(group)]
    lower = np.floor(10 * (np.array([points.min(axis=0) for points in groups], np.float64) - _MARGIN_M)) / 10
    upper = np.ceil(10 * (np.array([points.max(axis=0) for points in groups], np.float64) + _MARGIN_M)) / 10
    return np.stack([lower, upper], axis=-1)
