"""Exact nearest neighbours."""

import numpy as np

from lidar_perception.arrays import Floats, Ints
from lidar_perception.compiled import finite_kernel, in_parallel
from lidar_perception.realism.buckets import FAR, Buckets, box_distances, distance_key, precedes

_ROOM = 64  # Candidates held at once; more than any count asked for.
_TIE = 256


def nearest_neighbours(buckets: Buckets, queries: Floats, count: int, threads: int = 1) -> Ints:
    """Rows of the cloud for each query, nearest first. Equal points count once; the nearest fills any shortfall."""
    slots = np.empty((len(queries), count), np.int32)
    in_parallel(_search, len(queries), threads, buckets.points, buckets.boxes, buckets.group_boxes, queries, slots)
    return buckets.rows.ravel().take(slots)


@finite_kernel
def _search(
    start: int, stop: int, points: Floats, boxes: Floats, group_boxes: Floats, queries: Floats, slots: Ints
) -> None:
    """Visit groups, and the buckets in each, nearest first, until the rest lie beyond the last neighbour."""
    width, size, count = boxes.shape[2], points.shape[2], slots.shape[1]
    to_group, to_bucket, to_point = np.empty(len(boxes), np.int32), np.empty(width, np.int32), np.empty(size, np.int32)
    keys, found, scratch = np.empty(_ROOM, np.int32), np.empty(_ROOM, np.int32), np.empty((3, _ROOM), np.int32)
    for query in range(start, stop):
        x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
        if query > start and x == queries[query - 1, 0] and y == queries[query - 1, 1] and z == queries[query - 1, 2]:
            for rank in range(count):
                slots[query, rank] = slots[query - 1, rank]
            continue
        limit, held = np.int32(FAR - 1), np.int64(0)
        box_distances(group_boxes, 0, x, y, z, to_group)
        for _ in range(len(boxes)):
            group = _pop_nearest(to_group, limit)
            if group < 0:
                break
            box_distances(boxes, group, x, y, z, to_bucket)
            for _ in range(width):
                member = _pop_nearest(to_bucket, limit)
                if member < 0:
                    break
                bucket = group * width + member
                for i in range(size):
                    dx, dy, dz = points[bucket, 0, i] - x, points[bucket, 1, i] - y, points[bucket, 2, i] - z
                    to_point[i] = distance_key(dx, dy, dz)
                for i in range(size):
                    slot = bucket * size + i
                    if i and to_point[i] == to_point[i - 1] and precedes(points, slot, slot - 1) == 0:
                        continue  # Thousands of equal points would take long to rank.
                    keys[np.uint64(held)], found[np.uint64(held)] = to_point[i], slot
                    held += to_point[i] <= limit
                    if held == _ROOM:
                        held = _keep_nearest(points, keys, found, held, count, scratch)
                        limit = keys[count - 1] if held == count else limit
        held = _keep_nearest(points, keys, found, held, count, scratch)
        for rank in range(count):
            slots[query, rank] = found[rank if rank < held else 0]


@finite_kernel
def _pop_nearest(keys: Ints, limit: np.int32) -> int:
    least = np.int64(FAR) << 32
    for i in range(len(keys)):
        least = min(least, np.int64(keys[i]) << 32 | i)
    if least >> 32 > limit:
        return -1
    keys[least & FAR] = FAR
    return int(least & FAR)


@finite_kernel
def _keep_nearest(points: Floats, keys: Ints, found: Ints, held: np.int64, count: int, scratch: Ints) -> np.int64:
    """Sort candidates by counting the nearer ones, which needs no branches, and keep the first `count`."""
    tally, sorted_keys, sorted_slots = 0, 1, 2
    for i in range(_ROOM):
        scratch[tally, i], scratch[sorted_keys, i] = 0, FAR
    for j in range(held):
        key = keys[j]
        for i in range(len(keys)):
            scratch[tally, i] += (key < keys[i]) + (key == keys[i]) * _TIE
    for i in range(held):
        rank = scratch[tally, i] & (_TIE - 1)
        if scratch[tally, i] >= 2 * _TIE:
            for j in range(held):
                if keys[j] == keys[i] and precedes(points, found[j], found[i]) > 0:
                    rank += 1
        scratch[sorted_keys, rank], scratch[sorted_slots, rank] = keys[i], found[i]
    kept = np.int64(0)
    for rank in range(held):  # Equal points share a rank and leave gaps.
        keys[kept], found[kept] = scratch[sorted_keys, rank], scratch[sorted_slots, rank]
        kept += scratch[sorted_keys, rank] != FAR
        if kept == count:
            break
    return kept
