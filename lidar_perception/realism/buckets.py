"""Points sorted along a Hilbert curve into small boxes, so that searches can skip nearly all of them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Floats, Ints
from lidar_perception.compiled import finite_kernel

_BUCKET_POINTS = 64
_GROUP_BUCKETS = 64
_CELLS = 256
FAR = np.int32(2**31 - 1)  # Beyond every distance key.


class Buckets(NamedTuple):
    """Buckets of points, in groups. Copies of the last point fill the last group.

    `points` is (buckets, 3, points) and `rows` their rows in the cloud. Boxes are the lowest x, y, z and the
    highest x, y, z: `boxes` is (groups, 6, buckets), and `group_boxes` is (1, 6, groups).
    """

    points: Floats
    rows: Ints
    boxes: Floats
    group_boxes: Floats


def sort_into_buckets(xyz: Floats) -> Buckets:
    """`xyz` holds at least one point, all finite."""
    sample = xyz[:: len(xyz) // 512 + 1, :2]
    middle = sample.mean(0)
    cells = _cells(xyz, middle, np.abs(sample - middle).mean(0) + np.float32(1e-3))
    groups = -(-len(xyz) // (_BUCKET_POINTS * _GROUP_BUCKETS))
    rows = _order(cells, _hilbert_curve(), groups * _GROUP_BUCKETS * _BUCKET_POINTS).reshape(-1, _BUCKET_POINTS)
    points, boxes = _fill(xyz, rows, groups)
    return Buckets(points, rows, boxes, np.hstack([boxes[:, :3].min(2), boxes[:, 3:].max(2)]).T[None].copy())


@finite_kernel
def distance_key(dx: np.float32, dy: np.float32, dz: np.float32) -> np.int32:
    """The bits of the squared length. They sort as it does, and minima of integers vectorise."""
    return np.float32(dx * dx + dy * dy + dz * dz).view(np.int32)


@finite_kernel
def box_distances(boxes: Floats, group: int, x: np.float32, y: np.float32, z: np.float32, keys: Ints) -> None:
    """From a point to each box of a group."""
    zero = np.float32(0)
    for i in range(boxes.shape[2]):
        dx = max(max(boxes[group, 0, i] - x, x - boxes[group, 3, i]), zero)
        dy = max(max(boxes[group, 1, i] - y, y - boxes[group, 4, i]), zero)
        dz = max(max(boxes[group, 2, i] - z, z - boxes[group, 5, i]), zero)
        keys[i] = distance_key(dx, dy, dz) - 8  # A little short, so that rounding never hides a tie.


@finite_kernel
def precedes(points: Floats, first: int, second: int) -> int:
    """Order two slots by x, y, z, as 1, 0 or -1. Ties are broken this way, so the cloud's order never matters."""
    for axis in range(3):
        a = points[first // _BUCKET_POINTS, axis, first % _BUCKET_POINTS]
        b = points[second // _BUCKET_POINTS, axis, second % _BUCKET_POINTS]
        if a != b:
            return 1 if a < b else -1
    return 0


@cache
def _hilbert_curve() -> Ints:
    """Each cell's place on the curve."""
    curve = np.zeros((1, 1), np.int32)
    while len(curve) < _CELLS:
        step = curve.size
        curve = np.block([[curve.T, curve + step], [curve[::-1, ::-1].T + 3 * step, curve + 2 * step]])
    return curve.ravel()


@finite_kernel
def _cells(xyz: Floats, middle: Floats, spread: Floats) -> Ints:
    """Cells grow with the distance from the middle, as the gaps between a LiDAR's points do."""
    cells, half = np.empty(len(xyz), np.int32), np.float32(_CELLS / 2 - 0.01)
    flat, middle_x, middle_y, spread_x, spread_y = xyz.ravel(), middle[0], middle[1], spread[0], spread[1]
    for i in range(len(xyz)):
        x, y = flat[3 * i] - middle_x, flat[3 * i + 1] - middle_y
        row, column = np.int32(half + half * x / (abs(x) + spread_x)), np.int32(half + half * y / (abs(y) + spread_y))
        cells[i] = (row * _CELLS + column) & (_CELLS * _CELLS - 1)
    return cells


@finite_kernel
def _order(cells: Ints, curve: Ints, slots: int) -> Ints:
    starts = np.zeros(len(curve) + 1, np.int32)
    for i in range(len(cells)):
        cells[i] = curve[np.uint32(cells[i])]
        starts[np.uint32(cells[i] + 1)] += 1
    for cell in range(len(curve)):
        starts[cell + 1] += starts[cell]
    rows = np.empty(slots, np.int32)
    for i in range(len(cells)):
        place = np.uint32(cells[i])
        rows[np.uint32(starts[place])] = i
        starts[place] += 1
    rows[len(cells) :] = rows[len(cells) - 1]
    return rows


@finite_kernel
def _fill(xyz: Floats, rows: Ints, groups: int) -> tuple[Floats, Floats]:
    points = np.empty((len(rows), 3, rows.shape[1]), np.float32)
    boxes = np.empty((groups, 6, _GROUP_BUCKETS), np.float32)
    for bucket in range(len(rows)):
        for i in range(rows.shape[1]):
            row = np.uint32(rows[bucket, i])
            points[bucket, 0, i], points[bucket, 1, i], points[bucket, 2, i] = xyz[row, 0], xyz[row, 1], xyz[row, 2]
        group, member = divmod(bucket, _GROUP_BUCKETS)
        for axis in range(3):
            low = high = points[bucket, axis, 0]
            for i in range(rows.shape[1]):
                low, high = min(low, points[bucket, axis, i]), max(high, points[bucket, axis, i])
            boxes[group, axis, member], boxes[group, axis + 3, member] = low, high
    return points, boxes
