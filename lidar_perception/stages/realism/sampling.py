"""Exact farthest-point sampling."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, bits, first_set, largest, splat
from lidar_perception.kernels.simd_memory import load, new_vectors, store
from lidar_perception.stages.realism.buckets import (
    BUCKET_POINTS,
    FAR,
    GROUP_BUCKETS,
    OUT_OF_REACH,
    Buckets,
    box_distances,
    extremes,
    point_distances,
    precedes,
)


def farthest_points(buckets: Buckets, count: int) -> Ints:
    """Rows of the cloud, from the point farthest from the origin on. They repeat once every place is taken."""
    return buckets.rows.ravel()[_sample(buckets.points, buckets.boxes, buckets.group_boxes, count)]


@finite_kernel
def _sample(points: Floats, boxes: Floats, group_boxes: Floats, count: int) -> Ints:
    """The slots of the sample's points.

    Each point's gap to the sample is kept, with the widest gap of each bucket and of each group. A new point can narrow
    only the gaps in boxes that are nearer to it than their widest gap, so all other boxes are skipped.
    """
    gaps = new_vectors(len(points) * BUCKET_POINTS // SIMD_WIDTH).reshape(1, len(points), BUCKET_POINTS)
    bucket_gaps = new_vectors(len(points) // SIMD_WIDTH).reshape(1, len(boxes), GROUP_BUCKETS)
    group_gaps = np.zeros((1, 1, group_boxes.shape[2]), np.float32)
    slots = np.zeros(count, np.int32)
    x = y = z = np.float32(0)
    for taken in range(count):
        if taken < 2:  # The origin only chooses the start.
            gaps.fill(FAR)
            for group in range(len(boxes)):
                group_gaps[0, 0, group] = FAR
                for member in range(GROUP_BUCKETS):
                    bucket_gaps[0, group, member] = FAR if boxes[group, 0, member] < OUT_OF_REACH else 0
        for first in range(0, len(boxes), SIMD_WIDTH):
            reached = bits(box_distances(group_boxes, 0, first, x, y, z) < load(group_gaps, (0, 0, first)))
            while reached:
                group = first + first_set(reached)
                reached &= reached - 1
                _narrow(points, boxes, gaps, bucket_gaps, group, x, y, z)
                group_gaps[0, 0, group] = extremes(bucket_gaps, 0, group)[1]
        widest = extremes(group_gaps, 0, 0)[1]
        if widest == 0 and taken:
            slots[taken:] = slots[0]
            break
        slots[taken] = _first_with_gap(widest, points, gaps, bucket_gaps, group_gaps)
        bucket, i = divmod(slots[taken], BUCKET_POINTS)
        x, y, z = points[bucket, 0, i], points[bucket, 1, i], points[bucket, 2, i]
    return slots


@inlined_kernel
def _narrow(
    points: Floats,
    boxes: Floats,
    gaps: Floats,
    bucket_gaps: Floats,
    group: int,
    x: np.float32,
    y: np.float32,
    z: np.float32,
) -> None:
    """Narrow the gaps in one group's buckets to those from a new point of the sample."""
    reached = 0
    for first in range(0, GROUP_BUCKETS, SIMD_WIDTH):
        reached |= bits(box_distances(boxes, group, first, x, y, z) < load(bucket_gaps, (0, group, first))) << first
    while reached:
        member = first_set(reached)
        reached &= reached - 1
        bucket = group * GROUP_BUCKETS + member
        widest = splat(0)
        for i in range(0, BUCKET_POINTS, SIMD_WIDTH):
            gap = min(load(gaps, (0, bucket, i)), point_distances(points, bucket, i, x, y, z))
            store(gaps, (0, bucket, i), gap)
            widest = max(widest, gap)
        bucket_gaps[0, group, member] = largest(widest)


@inlined_kernel
def _first_with_gap(gap: np.float32, points: Floats, gaps: Floats, bucket_gaps: Floats, group_gaps: Floats) -> int:
    """The slot of the point that has this gap. Of several, it is the first by x, y and z."""
    best = -1
    for group in range(bucket_gaps.shape[1]):
        members = _equal(bucket_gaps, group, gap) if group_gaps[0, 0, group] == gap else 0
        while members:
            bucket = group * GROUP_BUCKETS + first_set(members)
            members &= members - 1
            found = _equal(gaps, bucket, gap)
            while found:
                slot = bucket * BUCKET_POINTS + first_set(found)
                found &= found - 1
                if best < 0 or precedes(points, slot, best) > 0:
                    best = slot
    return best


@inlined_kernel
def _equal(values: Floats, row: int, wanted: np.float32) -> int:
    """A bit for each of a row's 64 values, set where it is the wanted one."""
    flags = 0
    for first in range(0, 64, SIMD_WIDTH):
        flags |= bits(load(values, (0, row, first)) == wanted) << first
    return flags
