"""Exact farthest-point sampling."""

import numpy as np

from lidar_perception.arrays import Floats, Ints
from lidar_perception.compiled import finite_kernel
from lidar_perception.realism.buckets import FAR, Buckets, box_distances, distance_key, precedes


def farthest_points(buckets: Buckets, count: int) -> Ints:
    """Rows of the cloud, from the point farthest from the origin on. They repeat once every place is taken."""
    return buckets.rows.ravel()[_sample(buckets.points, buckets.boxes, buckets.group_boxes, count)]


@finite_kernel
def _sample(points: Floats, boxes: Floats, group_boxes: Floats, count: int) -> Ints:
    """Each point's gap to the sample is kept, with the widest gap of each bucket and of each group."""
    groups, width = len(boxes), boxes.shape[2]
    gaps = np.full((len(points), points.shape[2]), FAR)
    bucket_gaps, group_gaps = np.full((groups, width), FAR), np.full((1, groups), FAR)
    to_group, to_bucket = np.empty(groups, np.int32), np.empty(width, np.int32)
    slots = np.zeros(count, np.int32)
    x = y = z = np.float32(0)
    for taken in range(count):
        box_distances(group_boxes, 0, x, y, z, to_group)
        for group in range(groups):
            if to_group[group] >= group_gaps[0, group]:
                continue
            box_distances(boxes, group, x, y, z, to_bucket)
            for member in range(width):
                if to_bucket[member] < bucket_gaps[group, member]:
                    bucket_gaps[group, member] = _narrow(points, gaps, group * width + member, x, y, z)
            group_gaps[0, group] = _largest(bucket_gaps, group)
        if _largest(group_gaps, 0) == 0 and taken:
            slots[taken:] = slots[0]
            break
        slots[taken] = _widest(points, gaps, bucket_gaps, group_gaps)
        bucket, i = divmod(slots[taken], points.shape[2])
        x, y, z = points[bucket, 0, i], points[bucket, 1, i], points[bucket, 2, i]
        if taken == 0:  # The origin only chose the start.
            gaps[:], bucket_gaps[:], group_gaps[:] = FAR, FAR, FAR
    return slots


@finite_kernel
def _narrow(points: Floats, gaps: Ints, bucket: int, x: np.float32, y: np.float32, z: np.float32) -> np.int32:
    widest = np.int32(0)
    for i in range(points.shape[2]):
        dx, dy, dz = points[bucket, 0, i] - x, points[bucket, 1, i] - y, points[bucket, 2, i] - z
        gap = min(gaps[bucket, i], distance_key(dx, dy, dz))
        gaps[bucket, i] = gap
        widest = max(widest, gap)
    return widest


@finite_kernel
def _largest(values: Ints, row: int) -> np.int32:
    largest = np.int32(0)
    for i in range(values.shape[1]):
        largest = max(largest, values[row, i])
    return largest


@finite_kernel
def _widest(points: Floats, gaps: Ints, bucket_gaps: Ints, group_gaps: Ints) -> int:
    widest, best = _largest(group_gaps, 0), -1
    for group in range(len(bucket_gaps)):
        if group_gaps[0, group] != widest:
            continue
        for member in range(bucket_gaps.shape[1]):
            if bucket_gaps[group, member] != widest:
                continue
            bucket = group * bucket_gaps.shape[1] + member
            for i in range(gaps.shape[1]):
                if gaps[bucket, i] == widest and (best < 0 or precedes(points, bucket * gaps.shape[1] + i, best) > 0):
                    best = bucket * gaps.shape[1] + i
    return best
