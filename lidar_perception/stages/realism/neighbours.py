"""Exact nearest neighbours, found with a ranking that stays in four vector registers."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, in_parallel, inlined_kernel
from lidar_perception.kernels.simd import (
    SIMD_WIDTH,
    Vector,
    bits,
    first_set,
    lane_numbers,
    last,
    pushed,
    smallest,
    splat,
    where,
)
from lidar_perception.kernels.simd_memory import load, new_vectors, store
from lidar_perception.stages.realism.buckets import (
    BUCKET_POINTS,
    FAR,
    GROUP_BUCKETS,
    Buckets,
    box_distances,
    point_distances,
    precedes,
)
from lidar_perception.stages.realism.plain_neighbours import plain_search

_ROOM = 2 * SIMD_WIDTH  # No less than any count asked for.
# Squared distances in rising order, which end in the last lane of the second; then the bits of their points' slots.
_Ranking = tuple[Vector, Vector, Vector, Vector]


def nearest_neighbours(buckets: Buckets, queries: Floats, count: int, threads: int = 1) -> Ints:
    """Rows of the cloud for each query, nearest first. Equal points count once; the nearest fills any shortfall."""
    slots = np.empty((len(queries), count), np.int32)
    search = _search if SIMD_WIDTH > 1 else plain_search
    in_parallel(search, len(queries), threads, buckets.points, buckets.boxes, buckets.group_boxes, queries, slots)
    return buckets.rows.ravel().take(slots)


@finite_kernel
def _search(
    start: int, stop: int, points: Floats, boxes: Floats, group_boxes: Floats, queries: Floats, slots: Ints
) -> None:
    """Visit groups, and the buckets in each, nearest first, until the rest lie beyond the last neighbour."""
    count = slots.shape[1]
    to_group = new_vectors(group_boxes.shape[2] // SIMD_WIDTH)
    to_bucket = new_vectors(GROUP_BUCKETS // SIMD_WIDTH)
    to_point = new_vectors(1)
    spilled = new_vectors(4).reshape(2, _ROOM)
    spilled_slots = spilled.view(np.int32)
    for query in range(start, stop):
        x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
        if query > start and x == queries[query - 1, 0] and y == queries[query - 1, 1] and z == queries[query - 1, 2]:
            for rank in range(count):
                slots[query, rank] = slots[query - 1, rank]
            continue
        unused = _ROOM - count  # These lanes come first, and hold a distance that no point can beat.
        ranking = (
            where(lane_numbers() < unused, -1, FAR),
            where(lane_numbers() < unused - SIMD_WIDTH, -1, FAR),
            splat(0),
            splat(0),
        )
        _measure_boxes(group_boxes, 0, x, y, z, to_group)
        while True:
            group = _pop_nearest(to_group, last(ranking[1]))
            if group < 0:
                break
            _measure_boxes(boxes, group, x, y, z, to_bucket)
            while True:
                member = _pop_nearest(to_bucket, last(ranking[1]))
                if member < 0:
                    break
                bucket = group * GROUP_BUCKETS + member
                for i in range(0, BUCKET_POINTS, SIMD_WIDTH):
                    gaps = point_distances(points, bucket, i, x, y, z)
                    store(to_point, 0, gaps)
                    nearer = bits(gaps <= last(ranking[1]))
                    while nearer:
                        lane = first_set(nearer)
                        nearer &= nearer - 1
                        slot = bucket * BUCKET_POINTS + i + lane
                        ranking = _ranked(ranking, to_point[0, lane], slot, points, spilled, spilled_slots)
        _spill(ranking, spilled)
        for rank in range(count):
            found = spilled[0, unused + rank] < FAR
            slots[query, rank] = spilled_slots[1, unused + rank if found else unused]


@inlined_kernel
def _measure_boxes(boxes: Floats, group: int, x: np.float32, y: np.float32, z: np.float32, gaps: Floats) -> None:
    for part in range(len(gaps)):
        store(gaps, part, box_distances(boxes, group, part * SIMD_WIDTH, x, y, z))


@inlined_kernel
def _pop_nearest(gaps: Floats, limit: np.float32) -> int:
    """The index of the least gap, which is then struck out, or -1 if none lies within the limit."""
    least = splat(FAR)
    place = splat(0)
    for part in range(len(gaps)):
        here = load(gaps, part)
        place = where(here < least, lane_numbers() + part * SIMD_WIDTH, place)
        least = min(here, least)
    nearest = smallest(least)
    if nearest > limit or nearest >= FAR:
        return -1
    chosen = int(smallest(where(least == nearest, place, FAR)))
    part = chosen // SIMD_WIDTH
    store(gaps, part, where(lane_numbers() == chosen % SIMD_WIDTH, FAR, load(gaps, part)))
    return chosen


@inlined_kernel
def _ranked(ranking: _Ranking, gap: np.float32, slot: int, points: Floats, spilled: Floats, slots: Ints) -> _Ranking:
    """The ranking with one more point, which pushes the last one out.

    This inserts without a loop: nearer lanes stay, the first other lane takes the point, and the rest move up by one.
    """
    low, high, low_slots, high_slots = ranking
    pushed_low = pushed(splat(-1), low)
    pushed_high = pushed(low, high)
    low_stays = low < gap
    high_stays = high < gap
    low_takes = pushed_low < gap
    high_takes = pushed_high < gap
    if bits((low == gap) | (high == gap)):  # A tie is rare, and is settled lane by lane.
        _spill(ranking, spilled)
        place = 0
        while place < _ROOM and spilled[0, place] <= gap:
            order = 1 if spilled[0, place] < gap else precedes(points, slots[1, place], slot)
            if order == 0:
                return ranking
            if order < 0:
                break
            place += 1
        low_stays = lane_numbers() < place
        high_stays = lane_numbers() < place - SIMD_WIDTH
        low_takes = lane_numbers() <= place
        high_takes = lane_numbers() <= place - SIMD_WIDTH
    slot_bits = np.int32(slot).view(np.float32)
    return (
        where(low_stays, low, where(low_takes, gap, pushed_low)),
        where(high_stays, high, where(high_takes, gap, pushed_high)),
        where(low_stays, low_slots, where(low_takes, slot_bits, pushed(low_slots, low_slots))),
        where(high_stays, high_slots, where(high_takes, slot_bits, pushed(low_slots, high_slots))),
    )


@inlined_kernel
def _spill(ranking: _Ranking, spilled: Floats) -> None:
    """Write the ranking to memory, where single lanes can be read: the distances first, and then the slots."""
    store(spilled, (0, 0), ranking[0])
    store(spilled, (0, SIMD_WIDTH), ranking[1])
    store(spilled, (1, 0), ranking[2])
    store(spilled, (1, SIMD_WIDTH), ranking[3])
