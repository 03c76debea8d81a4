"""Single people and vehicles among labelled points."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.classes import WITHIN, Label

_CELL_M = 0.4
_REACH_M = 100.0


def find_objects(xyz: Floats, label: Bytes) -> Iterator[tuple[int, Array]]:
    """Each object's class and points: those of one class whose cells touch, seen from above."""
    near = WITHIN[label, Label.DYNAMIC_OBSTACLE] & (np.abs(xyz[:, :2]) < _REACH_M).all(axis=1)
    for kind in np.unique(label[near]).tolist():
        points = np.flatnonzero(near & (label == kind))
        xy = xyz[points, :2]
        cells = tuple(((xy - xy.min(axis=0)) / _CELL_M).astype(int).T)
        occupied = np.zeros([axis.max() + 1 for axis in cells], bool)
        occupied[cells] = True
        groups, count = ndimage.label(occupied, np.ones((3, 3)))
        for number in range(1, count + 1):
            yield kind, points[groups[cells] == number]
