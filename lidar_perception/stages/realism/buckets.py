"""Points sorted along a Hilbert curve into small boxes, so that searches can skip nearly all of them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector, largest, smallest
from lidar_perception.kernels.simd_memory import load, new_vectors

BUCKET_POINTS = 64
GROUP_BUCKETS = 64
_CELLS = 256  # Along each side of the curve's square.
_SAMPLE_POINTS = 512  # About so many tell the cloud's middle and spread.
FAR = np.float32(1e30)  # Beyond every squared distance.
OUT_OF_REACH = np.float32(1e16)  # A coordinate whose square lies beyond that.


class Buckets(NamedTuple):
    """Buckets of points, in groups. Copies of the last point fill the last group.

    `points` is (buckets, 3, points) and `rows` their rows in the cloud. Boxes are the lowest x, y, z and the
    highest x, y, z: `boxes` is (groups, 6, buckets), and `group_boxes` is (1, 6, groups), filled up to
    whole vectors. Boxes that only fill up are out of reach.
    """

    points: Floats
    rows: Ints
    boxes: Floats
    group_boxes: Floats


def sort_into_buckets(xyz: Floats) -> Buckets:
    """The buckets of a cloud, which must hold at least one point, and only finite ones."""
    sample = xyz[:: len(xyz) // _SAMPLE_POINTS + 1, :2]
    middle = sample.mean(0)
    spread = np.abs(sample - middle).mean(0) + np.float32(1e-3)
    cells = _cells(xyz, middle, spread)
    groups = -(-len(xyz) // (BUCKET_POINTS * GROUP_BUCKETS))
    rows = _order(cells, _hilbert_curve(), groups * GROUP_BUCKETS * BUCKET_POINTS).reshape(-1, BUCKET_POINTS)
    points, boxes, group_boxes = _fill(xyz, rows, groups)
    used_in_last_group = (len(xyz) - 1) // BUCKET_POINTS % GROUP_BUCKETS + 1
    boxes[-1, :, used_in_last_group:] = OUT_OF_REACH
    return Buckets(points, rows, boxes, group_boxes)


@inlined_kernel
def point_distances(points: Floats, bucket: int, first: int, x: np.float32, y: np.float32, z: np.float32) -> Vector:
    """The squared distances from a point to those of a bucket, from `first` on."""
    dx = load(points, (bucket, 0, first)) - x
    dy = load(points, (bucket, 1, first)) - y
    dz = load(points, (bucket, 2, first)) - z
    return dx * dx + dy * dy + dz * dz


@inlined_kernel
def box_distances(boxes: Floats, group: int, first: int, x: np.float32, y: np.float32, z: np.float32) -> Vector:
    """The squared distances from a point to the boxes of a group, from `first` on."""
    dx = max(max(load(boxes, (group, 0, first)) - x, x - load(boxes, (group, 3, first))), 0)
    dy = max(max(load(boxes, (group, 1, first)) - y, y - load(boxes, (group, 4, first))), 0)
    dz = max(max(load(boxes, (group, 2, first)) - z, z - load(boxes, (group, 5, first))), 0)
    return (dx * dx + dy * dy + dz * dz) * 0.999999  # A little short, so that rounding never hides a tie.


@inlined_kernel
def precedes(points: Floats, first: int, second: int) -> int:
    """Order two slots by x, y, z, as 1, 0 or -1. Ties are broken this way, so the cloud's order never matters."""
    for axis in range(3):
        a = points[first // BUCKET_POINTS, axis, first % BUCKET_POINTS]
        b = points[second // BUCKET_POINTS, axis, second % BUCKET_POINTS]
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
    """Each point's cell, seen from above. Cells grow towards the edge, as the gaps between a LiDAR's points do."""
    cells = np.empty(len(xyz), np.int32)
    half = np.float32(_CELLS / 2 - 0.01)
    flat = xyz.ravel()
    middle_x, middle_y = middle[0], middle[1]
    spread_x, spread_y = spread[0], spread[1]
    for i in range(len(xyz)):
        x = flat[3 * i] - middle_x
        y = flat[3 * i + 1] - middle_y
        row = np.int32(half + half * x / (abs(x) + spread_x))
        column = np.int32(half + half * y / (abs(y) + spread_y))
        cells[i] = (row * _CELLS + column) & (_CELLS * _CELLS - 1)
    return cells


@finite_kernel
def _order(cells: Ints, curve: Ints, slots: int) -> Ints:
    """The cloud's rows along the curve, by a counting sort that overwrites `cells`. The last row fills spare slots."""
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
def _fill(xyz: Floats, rows: Ints, groups: int) -> tuple[Floats, Floats, Floats]:
    """The `points`, `boxes` and `group_boxes` of Buckets."""
    points = new_vectors(3 * rows.size // SIMD_WIDTH).reshape(len(rows), 3, BUCKET_POINTS)
    boxes = new_vectors(groups * 6 * GROUP_BUCKETS // SIMD_WIDTH).reshape(groups, 6, GROUP_BUCKETS)
    group_boxes = np.full((1, 6, groups + -groups % SIMD_WIDTH), OUT_OF_REACH)
    for bucket in range(len(rows)):
        for i in range(BUCKET_POINTS):
            row = np.uint32(rows[bucket, i])
            for axis in range(3):
                points[bucket, axis, i] = xyz[row, axis]
    for group in range(groups):
        for axis in range(3):
            for member in range(GROUP_BUCKETS):
                low, high = extremes(points, group * GROUP_BUCKETS + member, axis)
                boxes[group, axis, member] = low
                boxes[group, axis + 3, member] = high
            group_boxes[0, axis, group] = extremes(boxes, group, axis)[0]
            group_boxes[0, axis + 3, group] = extremes(boxes, group, axis + 3)[1]
    return points, boxes, group_boxes


@inlined_kernel
def extremes(values: Floats, i: int, j: int) -> tuple[np.float32, np.float32]:
    """The least and the largest of `values[i, j]`, which must hold whole vectors."""
    low = high = load(values, (i, j))
    for first in range(SIMD_WIDTH, values.shape[2], SIMD_WIDTH):
        more = load(values, (i, j, first))
        low = min(low, more)
        high = max(high, more)
    return smallest(low), largest(high)
