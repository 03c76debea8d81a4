"""A second look at the ground, beam by beam from the lowest up, that trusts no label.

It only adds caution: it finds the low things that passed for ground, and the edges of drops.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.obstacles.low_things import (
    AS_GROUND,
    DOUBTFUL,
    HIGH,
    THING,
    UNCONFIRMED,
    Ring,
    judge_ring,
    new_ring,
)
from lidar_perception.stages.obstacles.places import Places
from lidar_perception.stages.obstacles.profile import (
    UNSURE,
    Limits,
    Profile,
    advance,
    expected_z,
    lies_below_drop,
    lies_on_top,
    new_profile,
    note_drop,
    note_face,
    stands_below_edge,
)
from lidar_perception.stages.obstacles.roles import GROUND, IGNORED, OBSTACLE
from lidar_perception.stages.range_image import RangeImage

_F = np.float32
_MOST_BEARINGS = 1024
_ROWS_BRIDGED = 3
_ROUGHEST_M = _F(0.25)
_SMOOTH_M = _F(0.03)
_SAME_HEIGHT_M = _F(0.05)
_FARTHEST_FIRST_M = _F(12)  # A bearing's first ground from further out may as well be the top of something.
_SAMPLED_COLUMNS = 16
_MEDIANS = 2.5  # Nearly all errors are within this many times the median.
_MOST_PLANE_ERROR_M = 0.15
_FEWEST_NEAREST = 24
_ALL_ROUND = 0.5  # The mean of directions all round is shorter than this.
_EVEN_M = 0.015


class Findings(NamedTuple):
    """What the walk reads and writes, by point."""

    role: Bytes
    marks: Bytes
    verdict: Bytes


def walk_beams(
    image: RangeImage, places: Places, height_m: float, settings: ObstacleSettings, role: Bytes, marks: Bytes
) -> None:
    """Make low things obstacles in `role`, and set the profile's `marks`. `places` are about this image's LiDAR."""
    sensor = image.sensor
    column_deg = np.ptp(sensor.azimuth_range_deg) / sensor.columns
    limits = Limits(
        step_m=_F(settings.max_step_m),
        slope=_F(np.tan(np.radians(settings.max_slope_deg))),
        sensor_height_m=_F(height_m),
        column_rad=_F(np.radians(column_deg)),
        rows_bridged=_ROWS_BRIDGED if sensor.has_beams else round(_ROWS_BRIDGED / max(image.fill, 0.1)),
    )
    point = np.ascontiguousarray(image.point)
    bearings = min(round(360 / column_deg), _MOST_BEARINGS)
    nearest = _nearest_ground(point, role)
    profile = new_profile(_first_heights(nearest, places, bearings), _plane_error_m(nearest, places))
    verdict = np.zeros(len(role), np.uint8)
    _walk(point, places, limits, profile, new_ring(point.shape[1]), Findings(role, marks, verdict))
    _apply_verdicts(point.ravel(), image.pixel, places.z, Findings(role, marks, verdict))


def _nearest_ground(point: Ints, role: Bytes) -> Ints:
    """The numbers of the lowest ground points in a sample of the columns."""
    sample = point[::-1, ::_SAMPLED_COLUMNS]
    is_ground = (sample >= 0) & (role[sample] == GROUND) if len(role) else sample >= 0
    columns = np.flatnonzero(is_ground.any(axis=0))
    return np.asarray(sample[is_ground.argmax(axis=0)[columns], columns])


def _plane_error_m(nearest: Ints, places: Places) -> float:
    """By how much the nearest ground misses the ground plane, which is fitted to the whole sweep."""
    if not len(nearest):
        return 0.0
    return min(_MEDIANS * float(np.median(np.abs(places.z[nearest]))), _MOST_PLANE_ERROR_M)


def _first_heights(nearest: Ints, places: Places, bearings: int) -> Floats:
    """For each bearing, the height at which the ground begins.

    Beside a kerb, the ground plane lies between two levels. The nearest ground then misses it in a wave of one turn.
    """
    angle_rad = 2 * np.pi * places.turn[nearest]
    terms = np.array([np.ones(len(nearest)), np.cos(angle_rad), np.sin(angle_rad)])
    z = places.z[nearest]
    if len(nearest) < _FEWEST_NEAREST or np.hypot(*terms[1:].mean(axis=1)) > _ALL_ROUND:
        return np.zeros(bearings, _F)
    wave = np.linalg.lstsq(terms.T, z, rcond=None)[0]
    if np.quantile(np.abs(z - wave @ terms), 0.8) > _EVEN_M:
        return np.zeros(bearings, _F)
    angle_rad = 2 * np.pi * (np.arange(bearings) + 0.5) / bearings
    heights = wave[0] + wave[1] * np.cos(angle_rad) + wave[2] * np.sin(angle_rad)
    return np.asarray(heights.clip(-_MOST_PLANE_ERROR_M, _MOST_PLANE_ERROR_M), _F)


@finite_kernel
def _walk(point: Ints, places: Places, limits: Limits, profile: Profile, ring: Ring, found: Findings) -> None:
    for row in range(len(point) - 1, -1, -1):
        count, on_ground = _gather(point[row], places, profile, found.role, ring)
        if on_ground:
            judge_ring(ring, count, places, limits)
        for n in range(count):
            if ring.is_ground[n]:
                _take_ground(ring, n, row, places, limits, profile, found)
            else:
                _take_standing(ring, n, places, limits, profile, found)


@inlined_kernel
def _take_standing(ring: Ring, n: int, places: Places, limits: Limits, profile: Profile, found: Findings) -> None:
    """Note what a point that is no ground shows of its bearing."""
    i = ring.point[n]
    bearing = ring.bearing[n]
    if lies_below_drop(profile, bearing, i, places, limits):
        note_drop(profile, bearing, i, found.marks)
    if found.role[i] == OBSTACLE:
        note_face(profile, bearing, i, places)
        found.verdict[i] = THING if ring.rise_m[n] > HIGH * limits.step_m else UNCONFIRMED


@inlined_kernel
def _take_ground(
    ring: Ring, n: int, row: int, places: Places, limits: Limits, profile: Profile, found: Findings
) -> None:
    """Give its verdict to a point that has passed for ground, and follow it if it still does."""
    i = ring.point[n]
    bearing = ring.bearing[n]
    high_m = HIGH * limits.step_m
    is_first = profile.point[bearing] < 0 or (profile.row[bearing] == row and ring.gap_m[n] == 0)
    is_out_of_nowhere = is_first and places.distance_m[i] > _FARTHEST_FIRST_M
    is_unconfirmed = ring.rise_m[n] > high_m or is_out_of_nowhere
    found.verdict[i] = max(ring.verdict[n], UNCONFIRMED if is_unconfirmed else AS_GROUND)
    if lies_on_top(profile, bearing, i, places, high_m):
        found.verdict[i] = THING
    elif ring.verdict[n] == THING:
        # Should this be rising ground after all, the next beam must not be judged by the ground before it.
        profile.roughness_m[bearing] = min(max(ring.roughness_m[n], ring.rise_m[n]), _ROUGHEST_M)
        if ring.rise_m[n] > 2 * limits.step_m or ring.stands_free[n] or ring.roughness_m[n] < _SMOOTH_M:
            note_face(profile, bearing, i, places)
    elif stands_below_edge(profile, bearing, i, places) or _tops_low_face(profile, bearing, i, places, limits, found):
        found.verdict[i] = THING
        found.verdict[profile.point[bearing]] = THING
        note_face(profile, bearing, i, places)
    elif ring.verdict[n] != DOUBTFUL:
        advance(profile, bearing, i, row, places, found.marks, limits)


@inlined_kernel
def _tops_low_face(profile: Profile, bearing: int, i: int, places: Places, limits: Limits, found: Findings) -> bool:
    """Whether a return lies right above an unconfirmed one that stood out, and the two rise by more than a step."""
    below = profile.point[bearing]
    if below < 0 or found.verdict[below] != UNCONFIRMED:
        return False
    rise_m = places.z[i] - profile.z[bearing]
    is_steep = rise_m > max(abs(places.distance_m[i] - profile.at_m[bearing]), _SAME_HEIGHT_M)
    return bool(is_steep and rise_m + profile.roughness_m[bearing] > limits.step_m)


@inlined_kernel
def _gather(holders: Ints, places: Places, profile: Profile, role: Bytes, ring: Ring) -> tuple[int, int]:
    """Fill the ring with a row's returns. Return their number, and that of those which pass for ground."""
    bearings = len(profile.point)
    count = 0
    on_ground = 0
    for column in range(len(holders)):
        i = holders[column]
        if i < 0 or role[i] == IGNORED:
            continue
        bearing = min(int(places.turn[i] * _F(bearings)), bearings - 1)
        ring.point[count] = i
        ring.column[count] = column
        ring.bearing[count] = bearing
        ring.is_ground[count] = role[i] == GROUND
        ring.rise_m[count] = places.z[i] - expected_z(profile, bearing, places.distance_m[i])
        ring.roughness_m[count] = profile.roughness_m[bearing]
        ring.gap_m[count] = max(places.distance_m[i] - profile.at_m[bearing], 0) if profile.point[bearing] >= 0 else 0
        ring.verdict[count] = AS_GROUND
        ring.stands_free[count] = False
        on_ground += role[i] == GROUND
        count += 1
    return count, on_ground


@finite_kernel
def _apply_verdicts(holder: Ints, pixel: Ints, z: Floats, found: Findings) -> None:
    """A point that is hidden in the range image goes with the one that speaks for it, unless it lies lower."""
    for i in range(len(pixel)):
        if found.role[i] == GROUND and pixel[i] >= 0:
            j = holder[pixel[i]]
            if found.verdict[j] == THING and z[i] > z[j] - _SAME_HEIGHT_M:
                found.role[i] = OBSTACLE
            elif found.verdict[j] != AS_GROUND or z[i] > z[j] + _SAME_HEIGHT_M:
                found.marks[i] |= UNSURE
