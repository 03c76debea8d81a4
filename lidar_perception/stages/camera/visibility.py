"""Which points may not have the label of their pixel: hidden ones, and those at the borders of objects.

The points are drawn into a depth buffer of fine angular cells about the camera. A point is hidden if nearer ones lie
both above and below it, which is never so for open ground. It is at a border if the distance jumps beside it but the
label does not: one side must be wrong, or else the camera cannot tell the two apart.
"""

import math

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import finite_kernel

CLEAR, NEAR_SIDE, FAR_SIDE, HIDDEN = range(4)
_CELL_DEG = 0.2
_BEAM_GAP_CELLS = 10  # This spans the gap between a VLP-16's beams.
_EMPTY_M = 1e9  # The distance in a cell without a point.

# Two points lie on different surfaces if their distances differ by this much, plus a share that depends on the label.
_JUMP_M = 0.5
_JUMP_SHARES = np.full(256, 0.1, np.float32)
_JUMP_SHARES[list(GROUND_LABELS)] = 0.3

# How far each label's pixels are taken to spill past an object.
_SPILL_CELLS = np.full(256, 5, np.int32)
_SPILL_CELLS[[Label.VEGETATION, *GROUND_LABELS]] = 2
_MARGIN_CELLS = max(_BEAM_GAP_CELLS, int(_SPILL_CELLS.max())) + 1


def doubtful_points(xyz: Floats, label: Bytes, camera_in_cloud: Doubles) -> Bools:
    """Which of the points in view are hidden or at a border."""
    return np.asarray(sight(xyz, label, camera_in_cloud) != CLEAR)


def sight(xyz: Floats, label: Bytes, camera_in_cloud: Doubles) -> Bytes:
    """Whether each point is CLEAR, on the NEAR_SIDE or the FAR_SIDE of a border, or HIDDEN.

    `xyz` are the points in view, and `label` their pixels' classes.
    """
    if not len(xyz):
        return np.zeros(0, np.uint8)
    heading = math.atan2(camera_in_cloud[1, 2], camera_in_cloud[0, 2])
    x, y, z = camera_in_cloud[:3, 3].tolist()
    row, column, distance = _cells(xyz, x, y, z, math.cos(heading), math.sin(heading))
    row -= row.min() - _MARGIN_CELLS
    column -= column.min() - _MARGIN_CELLS
    return _sight(row, column, distance, label, _SPILL_CELLS, _JUMP_SHARES)


@finite_kernel
def _cells(xyz: Floats, x0: float, y0: float, z0: float, cos: float, sin: float) -> tuple[Ints, Ints, Floats]:
    """Each point's row, column and distance, as seen from a camera at this position and heading.

    Directions are taken about the LiDAR's own axis, so that its beams stay in rows however the camera is turned.
    """
    row = np.empty(len(xyz), np.int32)
    column = np.empty(len(xyz), np.int32)
    distance = np.empty(len(xyz), np.float32)
    for i in range(len(xyz)):
        x = xyz[i, 0] - x0
        y = xyz[i, 1] - y0
        z = xyz[i, 2] - z0
        elevation_deg = arctan2_deg(np.float32(z), np.float32(math.sqrt(x * x + y * y)))
        row[i] = (elevation_deg + 90) / _CELL_DEG
        azimuth_deg = arctan2_deg(np.float32(y * cos - x * sin), np.float32(x * cos + y * sin))
        column[i] = (azimuth_deg + 180) / _CELL_DEG
        distance[i] = math.sqrt(x * x + y * y + z * z)
    return row, column, distance


@finite_kernel
def _sight(row: Ints, column: Ints, distance: Floats, label: Bytes, spill: Ints, jump_share: Floats) -> Bytes:
    """Each point's sight. The buffer is flat, with a margin and unsigned indices, so that no index needs a check."""
    one = np.uint64(1)
    width = np.uint64(column.max() + _MARGIN_CELLS + 1)
    cells = (row.max() + _MARGIN_CELLS + 1) * np.int64(width)
    nearest = np.full(cells, _EMPTY_M, np.float32)
    label_at = np.zeros(cells, np.uint8)
    for i in range(len(row)):
        cell = np.uint64(row[i]) * width + np.uint64(column[i])
        if distance[i] < nearest[cell]:
            nearest[cell] = distance[i]
            label_at[cell] = label[i]

    # The least distance in a window that begins at each cell, and is three cells wide and one gap of beams high.
    in_window = _least_ahead(_least_ahead(nearest, 1, 3), int(width), _BEAM_GAP_CELLS + 1)
    found = np.full(len(row), CLEAR, np.uint8)
    for i in range(len(row)):
        cell = np.uint64(row[i]) * width + np.uint64(column[i])
        own = distance[i]
        above = in_window[cell - one]
        below = in_window[cell - one - np.uint64(_BEAM_GAP_CELLS) * width]

        # The span of distances among the neighbours that have the same label.
        reach = np.uint64(spill[label[i]])
        low = high = own
        for first in (cell - width - reach, cell - reach, cell + width - reach):
            for other in range(first, first + reach + reach + one):
                alike = nearest[other] if label_at[other] == label[i] else own
                low = min(low, alike)
                high = max(high, alike if alike < _EMPTY_M / 10 else own)

        share = jump_share[label[i]]
        if max(above, below) * (1 + share) + _JUMP_M < own:
            found[i] = HIDDEN
        elif low * (1 + share) + _JUMP_M < own:
            found[i] = FAR_SIDE
        elif own * (1 + share) + _JUMP_M < high:
            found[i] = NEAR_SIDE
    return found


@finite_kernel
def _least_ahead(values: Floats, stride: int, count: int) -> Floats:
    """The least of each value and those `stride` apart after it, `count` in all."""
    least = values.copy()
    for step in range(1, count):
        later = values[step * np.int64(stride) :]
        for i in range(len(later)):
            least[i] = min(least[i], later[i])
    return least
