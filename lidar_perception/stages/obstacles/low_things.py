"""Low things that only one beam meets.

Along a bearing, such a thing looks like rising ground. Along the beam's ring it does not: a slope is wide and joins
the ground smoothly, while a thing is narrow, and the beam passes it to the left or right or turns at its corner.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.obstacles.places import Places
from lidar_perception.stages.obstacles.profile import Limits

# How a ring goes on beyond a point: on the same surface, further away, on something nearer, or with no returns.
_JOINED, _PASSES, _HIDDEN, _SILENT = range(4)
# What a ring shows of each of its points. One that is `UNCONFIRMED` may be ground, but is too small a patch to say so.
# One that is `DOUBTFUL` stands out a little, and the profile does not follow it, lest it climb a thing.
AS_GROUND, UNCONFIRMED, DOUBTFUL, THING = range(4)

_F = np.float32
_NARROW_M = _F(7.0)  # The two faces that a van shows.
_END_M = _F(1.5)  # Of a wider surface, this much is judged by the beams that pass its end.
_JUMP_M = _F(0.1)
_JUMP_COLUMNS = _F(6)  # A surface may recede by this many columns' widths from one to the next.
_JUMP_RISE_M = _F(0.05)
_JUMP_SLOPE = _F(0.02)
_DROPOUT_COLUMNS = 4
_DROPOUT_M = _F(0.5)
_CORNER_COSINE = _F(-0.5)  # Of 120 degrees.
_STEEPEST_UNSEEN = _F(0.25)  # The slope that may begin between two beams.
_ROUGHNESS_SHARE = _F(1.5)
_MOST_DOUBT_M = _F(0.06)
_LONG_GAP_M = _F(2.0)

# Shares of the highest step. A thing is found a little below it, since the ground under the thing is not seen.
_RAISED = _F(0.3)
_FREE_STANDING = _F(0.6)
HIGH = _F(0.85)
_LEAST_RAISED_M = _F(0.025)


class Ring(NamedTuple):
    """The returns of one row of the range image, in the order of their columns. The arrays may be longer."""

    point: Ints
    column: Ints
    bearing: Ints
    is_ground: Bytes
    rise_m: Floats  # Over where the ground before it was heading.
    roughness_m: Floats  # Of that ground.
    gap_m: Floats  # From that ground, or 0 if there was none.
    left: Bytes  # How the ring goes on to the point before.
    right: Bytes  # How it goes on to the next.
    along_m: Floats  # The length of the ring so far.
    stands_free: Bytes  # Whether the beam passes the point's surface on both sides.
    verdict: Bytes


def new_ring(columns: int) -> Ring:
    """Room for any row of an image."""
    point, column, bearing = np.empty((3, columns), np.int32)
    is_ground, left, right, stands_free, verdict = np.empty((5, columns), np.uint8)
    rise_m, roughness_m, gap_m, along_m = np.empty((4, columns), _F)
    return Ring(
        point, column, bearing, is_ground, rise_m, roughness_m, gap_m, left, right, along_m, stands_free, verdict
    )


@finite_kernel
def judge_ring(ring: Ring, count: int, places: Places, limits: Limits) -> None:
    """Give each of the first `count` points its verdict, one surface after the other."""
    _link(ring, count, places, limits)
    raised_m = _raised_m(limits.step_m)
    first = 0
    for last in range(count):
        if ring.right[last] == _JOINED:
            continue
        is_narrow = ring.along_m[last] - ring.along_m[first] < _NARROW_M
        if is_narrow:
            _judge_patch(ring, first, last, limits.step_m)
        if is_narrow and _is_open(ring.left[first]) and _is_open(ring.right[last]):
            _judge_free_standing(ring, count, first, last, places, limits.step_m)
        else:
            start = first
            for n in range(first, last + 2):
                if n > last or ring.rise_m[n] <= raised_m:
                    if n > start:
                        _judge_raised(ring, count, start, n - 1, places, limits.step_m)
                    start = n + 1
        first = last + 1


@inlined_kernel
def _raised_m(step_m: np.float32) -> np.float32:
    """The least rise that stands out from noise."""
    return _F(max(_RAISED * step_m, _LEAST_RAISED_M))


@inlined_kernel
def _is_open(link: int) -> bool:
    return link in (_PASSES, _SILENT)


@inlined_kernel
def _link(ring: Ring, count: int, places: Places, limits: Limits) -> None:
    """Find where the ring jumps. It is cut between its last and first points, unless no returns lie there anyway."""
    spare_columns = len(ring.point) - ring.column[count - 1] + ring.column[0]
    ring.left[0] = ring.right[count - 1] = _SILENT if spare_columns > 2 * _DROPOUT_COLUMNS else _HIDDEN
    ring.along_m[0] = 0
    for n in range(1, count):
        before_m = places.distance_m[ring.point[n - 1]]
        own_m = places.distance_m[ring.point[n]]
        columns = ring.column[n] - ring.column[n - 1]
        aside_m = _F(columns) * limits.column_rad * min(before_m, own_m)
        uneven_m = abs(ring.rise_m[n] - ring.rise_m[n - 1]) + _JUMP_SLOPE * abs(own_m - before_m)
        is_even_ground = uneven_m < _JUMP_RISE_M and ring.is_ground[n - 1] and ring.is_ground[n]
        ring.along_m[n] = ring.along_m[n - 1] + aside_m
        if columns > _DROPOUT_COLUMNS and aside_m > _DROPOUT_M:
            ring.right[n - 1] = ring.left[n] = _SILENT
        elif is_even_ground or abs(own_m - before_m) < _JUMP_M + _JUMP_COLUMNS * aside_m:
            ring.right[n - 1] = ring.left[n] = _JOINED
        else:
            ring.right[n - 1] = _PASSES if own_m > before_m else _HIDDEN
            ring.left[n] = _HIDDEN if own_m > before_m else _PASSES


@inlined_kernel
def _judge_patch(ring: Ring, first: int, last: int, step_m: np.float32) -> None:
    """Judge a narrow surface by itself. Only the ground just before it, at the same height, confirms it as ground.

    One that lies too low, long after the last ground and with no returns beside it, is a thing behind a crest.
    """
    is_alone = last > first and _SILENT in (ring.left[first], ring.right[last])
    for n in range(first, last + 1):
        is_far = ring.gap_m[n] > _LONG_GAP_M
        if is_alone and is_far and ring.rise_m[n] < -_FREE_STANDING * step_m - _doubt_m(ring, n, False):
            ring.verdict[n] = THING
        elif is_far or abs(ring.rise_m[n]) > _raised_m(step_m) + ring.roughness_m[n]:
            ring.verdict[n] = UNCONFIRMED


@inlined_kernel
def _judge_free_standing(ring: Ring, count: int, first: int, last: int, places: Places, step_m: np.float32) -> None:
    """Judge a narrow surface that the beam passes on both sides, or beside which it gives no returns."""
    base_m = min(_base_m(ring, first, (first - 1) % count, places), _base_m(ring, last, (last + 1) % count, places))
    if last - first + 1 == count:  # Nothing else returns in this ring, so it would be compared with itself.
        base_m = _F(0)
    is_passed = ring.left[first] == _PASSES or ring.right[last] == _PASSES
    for n in range(first, last + 1):
        ring.stands_free[n] = ring.left[first] == _PASSES and ring.right[last] == _PASSES
        if ring.stands_free[n]:
            ring.verdict[n] = max(ring.verdict[n], UNCONFIRMED)
        doubt_m = _doubt_m(ring, n, is_passed)
        if ring.rise_m[n] - base_m > _FREE_STANDING * step_m + doubt_m:
            ring.verdict[n] = THING
        elif ring.rise_m[n] - base_m > _raised_m(step_m) + doubt_m and is_passed:
            ring.verdict[n] = max(ring.verdict[n], DOUBTFUL)


@inlined_kernel
def _judge_raised(ring: Ring, count: int, first: int, last: int, places: Places, step_m: np.float32) -> None:
    """Judge neighbouring points that are all higher than the ground before them was heading."""
    left = ring.left[first]
    right = ring.right[last]
    is_narrow = ring.along_m[last] - ring.along_m[first] < _NARROW_M
    is_passed = left == _PASSES or right == _PASSES
    if not (is_narrow or is_passed):
        return
    if left == _JOINED and right == _JOINED and not _has_corner(ring, first, last, places):
        return
    is_at_cut = (first == 0 and right == _JOINED) or (last == count - 1 and left == _JOINED)
    goes_on = min(ring.rise_m[0], ring.rise_m[count - 1]) > _raised_m(step_m)
    if is_at_cut and goes_on and ring.gap_m[first] == 0 and ring.along_m[last] - ring.along_m[first] > _END_M:
        return  # This is half of the nearest ring, on a ramp that begins in the blind circle.
    left_base_m = _base_m(ring, first, (first - 1) % count, places) if _is_open(left) else _F(0)
    right_base_m = _base_m(ring, last, (last + 1) % count, places) if _is_open(right) else _F(0)
    base_m = max(left_base_m, right_base_m, _F(0))
    is_between_ground = max(left, right) <= _PASSES and ring.is_ground[first - 1] and ring.is_ground[last + 1]
    onto_left = left == _PASSES and ring.is_ground[first - 1]
    is_passed_onto_ground = onto_left or (right == _PASSES and ring.is_ground[last + 1])
    for n in range(first, last + 1):
        near_left = left == _PASSES and ring.along_m[n] - ring.along_m[first] < _END_M
        near_right = right == _PASSES and ring.along_m[last] - ring.along_m[n] < _END_M
        if not (is_narrow or near_left or near_right):
            continue
        ring.verdict[n] = UNCONFIRMED
        doubt_m = _doubt_m(ring, n, is_between_ground)
        if is_narrow and is_passed_onto_ground:  # That ground says more than what lay before, which may be far back.
            doubt_m = min(doubt_m, 2 * _MOST_DOUBT_M)
        if ring.rise_m[n] - base_m > HIGH * step_m + doubt_m:
            ring.verdict[n] = THING


@inlined_kernel
def _doubt_m(ring: Ring, n: int, is_beside_ground: bool) -> np.float32:
    """By how much more a point must stand out, because the ground before it was rough or has not been seen."""
    if is_beside_ground:
        return _F(min(ring.roughness_m[n], _MOST_DOUBT_M) if ring.gap_m[n] > 0 else 0)
    return _F(_ROUGHNESS_SHARE * ring.roughness_m[n])


@inlined_kernel
def _base_m(ring: Ring, n: int, beside: int, places: Places) -> np.float32:
    """The least rise that the ground can have under the point `n`, given the next return `beside` it."""
    further_m = places.distance_m[ring.point[beside]] - places.distance_m[ring.point[n]]
    if ring.rise_m[beside] < 0 and further_m > 0:  # The ground falls. It lies no lower than a straight way there.
        return _F(ring.rise_m[beside] * ring.gap_m[n] / (ring.gap_m[n] + further_m))
    if ring.is_ground[beside]:
        return _F(max(ring.rise_m[beside] - _STEEPEST_UNSEEN * abs(further_m), _F(0)))
    return _F(0)


@inlined_kernel
def _has_corner(ring: Ring, first: int, last: int, places: Places) -> bool:
    """Whether a stretch turns sharply at its highest point. Where a ramp begins, a ring bends only gently.

    The ring is unrolled for this, since near the LiDAR it turns sharply even on level ground.
    """
    top = first
    for n in range(first, last + 1):
        top = n if ring.rise_m[n] > ring.rise_m[top] else top
    left_x, left_y = _way(ring, top, first - 1, places)
    right_x, right_y = _way(ring, top, last + 1, places)
    lengths = np.sqrt((left_x * left_x + left_y * left_y) * (right_x * right_x + right_y * right_y))
    return bool(left_x * right_x + left_y * right_y > _CORNER_COSINE * lengths)


@inlined_kernel
def _way(ring: Ring, start: int, end: int, places: Places) -> tuple[np.float32, np.float32]:
    """How far it is from one of a ring's points to another, along the ring and outwards."""
    outwards_m = places.distance_m[ring.point[end]] - places.distance_m[ring.point[start]]
    return ring.along_m[end] - ring.along_m[start], outwards_m
