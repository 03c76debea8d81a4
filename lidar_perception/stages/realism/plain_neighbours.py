"""The search for neighbours where vectors have one lane, and so cannot hold a ranking."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.realism.buckets import (
    BUCKET_POINTS,
    FAR,
    GROUP_BUCKETS,
    box_distances,
    point_distances,
    precedes,
)


@finite_kernel
def plain_search(
    start: int, stop: int, points: Floats, boxes: Floats, group_boxes: Floats, queries: Floats, slots: Ints
) -> None:
    """Visit the nearest bucket, and then each that may hold a nearer point than the last neighbour."""
    gaps = np.empty(slots.shape[1], np.float32)
    to_bucket = np.empty(len(points), np.float32)
    for query in range(start, stop):
        x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
        nearest = 0
        for bucket in range(len(points)):
            to_bucket[bucket] = box_distances(boxes, bucket // GROUP_BUCKETS, bucket % GROUP_BUCKETS, x, y, z)
            nearest = bucket if to_bucket[bucket] < to_bucket[nearest] else nearest
        gaps.fill(FAR)
        for step in range(len(points)):
            bucket = (nearest + step) % len(points)
            if to_bucket[bucket] > gaps[-1]:
                continue
            for i in range(BUCKET_POINTS):
                gap = np.float32(point_distances(points, bucket, i, x, y, z))
                _insert(gap, bucket * BUCKET_POINTS + i, points, gaps, slots[query])
        for rank in range(len(gaps)):
            slots[query, rank] = slots[query, rank if gaps[rank] < FAR else 0]


@finite_kernel
def _insert(gap: np.float32, slot: int, points: Floats, gaps: Floats, slots: Ints) -> None:
    """Put a point into the rising list of neighbours, unless it is too far or an equal point is there already."""
    place = len(gaps)
    while place and gaps[place - 1] >= gap:
        order = -1 if gaps[place - 1] > gap else precedes(points, slots[place - 1], slot)
        if order == 0:
            return
        if order > 0:
            break
        place -= 1
    if place < len(gaps):
        for rank in range(len(gaps) - 1, place, -1):
            gaps[rank] = gaps[rank - 1]
            slots[rank] = slots[rank - 1]
        gaps[place] = gap
        slots[place] = slot
