"""The ground along each bearing, followed outwards from beam to beam: where it leads, and where it breaks off."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.kernels.jit import inlined_kernel
from lidar_perception.stages.obstacles.places import Places

# The bits of a point's marks.
EDGE = 1  # It is the last before a drop.
BEYOND_EDGE = 2  # It lies below a drop, so that the way from the ground before it is not free.
CLEAR = 4  # The ground leads to it without a break, and it is as far out as ground can be seen.
UNSURE = 8  # It passes for ground, but nothing confirms that, so its cell is not free.

_F = np.float32
_SLOPE_SPAN_M = _F(1.0)  # Over less, noise would be taken for a slope.
_LEAST_GAP_M = _F(0.02)
_NOISE_M = _F(0.03)
_ROUGHNESS_KEPT = _F(0.6)  # From one beam to the next.
_TOP_M = _F(1.2)
_TOP_PER_HEIGHT = _F(3)
_SAG = _F(0.01)  # Per metre between two beams, by which the ground may fall unseen without being a drop.
_SMALLEST_HOLE_M = _F(1.0)
_GRAZING = _F(0.07)  # The tangent of 4 degrees. Flatter beams often get no echo from a road.
FAR_M = _F(25)  # Ground that is followed this far is clear. Beyond it, beams lie too far apart to show an edge.


class Limits(NamedTuple):
    """What the vehicle can drive over, and what the sensor can show. Slopes are tangents."""

    step_m: np.float32
    slope: np.float32
    sensor_height_m: np.float32
    column_rad: np.float32
    rows_bridged: int  # Ground returns that lie more rows apart have a hole between them.


class Profile(NamedTuple):
    """For each bearing, the last ground that was met on the way out."""

    point: Ints  # It is -1 at the start, which lies on the ground plane below the LiDAR.
    row: Ints
    at_m: Floats
    z: Floats
    slope: Floats  # That of the last span, which ended at the anchor.
    earlier_slope: Floats
    anchor_m: Floats
    anchor_z: Floats
    roughness_m: Floats  # By how much the latest ground missed where it was expected.
    face_m: Floats  # Where something began to stand since the last ground, or -1.
    face_z: Floats  # The height of its lowest return.
    face_top_z: Floats  # That of its latest.
    edge: Ints  # The point before the last, while the last may lie below a drop. Otherwise -1.
    broken: Bools


def new_profile(first_z: Floats, plane_error_m: float) -> Profile:
    """A profile that has met no ground yet. By bearing, it is expected at `first_z`, give or take that error."""
    bearings = len(first_z)
    point, row, edge = np.full((3, bearings), -1, np.int32)
    at_m, slope, earlier_slope, anchor_m = np.zeros((4, bearings), _F)
    z, anchor_z = np.array([first_z, first_z])
    roughness_m = np.full(bearings, plane_error_m, _F)
    face_m, face_z, face_top_z = np.full((3, bearings), -1, _F)
    broken = np.zeros(bearings, np.bool_)
    return Profile(
        point,
        row,
        at_m,
        z,
        slope,
        earlier_slope,
        anchor_m,
        anchor_z,
        roughness_m,
        face_m,
        face_z,
        face_top_z,
        edge,
        broken,
    )


@inlined_kernel
def expected_z(profile: Profile, bearing: int, distance_m: np.float32) -> np.float32:
    """Where the ground would lie if it went on as before. The lower of two slopes is taken, so a kerb is none."""
    slope = min(profile.slope[bearing], profile.earlier_slope[bearing])
    return _F(profile.z[bearing] + slope * (distance_m - profile.at_m[bearing]))


@inlined_kernel
def note_face(profile: Profile, bearing: int, i: int, places: Places) -> None:
    """Remember where something stands, unless the point `i` is only more of the same."""
    if profile.face_m[bearing] < 0 or places.distance_m[i] > profile.face_m[bearing] + _TOP_M:
        profile.face_m[bearing] = places.distance_m[i]
        profile.face_z[bearing] = places.z[i]
    profile.face_top_z[bearing] = places.z[i]


@inlined_kernel
def lies_on_top(profile: Profile, bearing: int, i: int, places: Places, high_m: np.float32) -> bool:
    """Whether a return lies close behind a face and as high, as on a lid. Taller things may be longer."""
    if profile.face_m[bearing] < 0 or places.z[i] < profile.face_top_z[bearing] - _NOISE_M:
        return False
    behind_m = places.distance_m[i] - profile.face_m[bearing]
    base_z = min(profile.face_z[bearing], expected_z(profile, bearing, places.distance_m[i]))
    height_m = places.z[i] - base_z
    return bool(height_m > high_m and behind_m < _TOP_M + _TOP_PER_HEIGHT * height_m)


@inlined_kernel
def lies_below_drop(profile: Profile, bearing: int, i: int, places: Places, limits: Limits) -> bool:
    """Whether a return is over a step lower than both the last ground and where that was heading."""
    gap_m = places.distance_m[i] - profile.at_m[bearing]
    lowest_z = min(profile.z[bearing], expected_z(profile, bearing, places.distance_m[i]))
    return bool(gap_m > 0 and places.z[i] < lowest_z - limits.step_m - _SAG * gap_m)


@inlined_kernel
def stands_below_edge(profile: Profile, bearing: int, i: int, places: Places) -> bool:
    """Whether a return lies right above the first one after an edge. Then both are on a face, and neither is ground."""
    rise_m = places.z[i] - profile.z[bearing]
    is_steep = rise_m > max(abs(places.distance_m[i] - profile.at_m[bearing]), _NOISE_M)
    return bool(profile.edge[bearing] >= 0 and is_steep)


@inlined_kernel
def note_drop(profile: Profile, bearing: int, i: int, marks: Bytes) -> None:
    """End a bearing's way at its last ground, because the point `i`, which is no ground, lies below that."""
    marks[i] |= BEYOND_EDGE
    profile.broken[bearing] = True
    if profile.point[bearing] >= 0:
        marks[profile.point[bearing]] |= EDGE


@inlined_kernel
def advance(profile: Profile, bearing: int, i: int, row: int, places: Places, marks: Bytes, limits: Limits) -> None:
    """Go on to the ground point `i`, which lies in that row of the range image."""
    distance_m = places.distance_m[i]
    gap_m = distance_m - profile.at_m[bearing]
    if row == profile.row[bearing] or gap_m < _LEAST_GAP_M:
        return
    if places.z[i] - profile.z[bearing] > _NOISE_M + limits.slope * gap_m:
        return  # This is a face, of a kerb or of a thing.
    kept_m = _F(0) if profile.point[bearing] < 0 else _ROUGHNESS_KEPT * profile.roughness_m[bearing]
    missed_m = abs(places.z[i] - expected_z(profile, bearing, distance_m))
    profile.roughness_m[bearing] = max(missed_m, kept_m)
    if profile.edge[bearing] >= 0:
        _settle_edge(profile, bearing, i, places, marks, limits)
    if lies_below_drop(profile, bearing, i, places, limits):
        _suspect_edge(profile, bearing, i, places, marks)
    elif distance_m - profile.anchor_m[bearing] >= _SLOPE_SPAN_M:
        slope = (places.z[i] - profile.anchor_z[bearing]) / (distance_m - profile.anchor_m[bearing])
        profile.earlier_slope[bearing] = profile.slope[bearing]
        profile.slope[bearing] = min(max(slope, -limits.slope), limits.slope)
        _set_anchor(profile, bearing, i, places)
    if profile.row[bearing] - row > limits.rows_bridged and gap_m > _SMALLEST_HOLE_M and profile.at_m[bearing] < FAR_M:
        profile.broken[bearing] = True

    profile.face_m[bearing] = -1
    profile.point[bearing] = i
    profile.row[bearing] = row
    profile.at_m[bearing] = distance_m
    profile.z[bearing] = places.z[i]
    is_far = distance_m > FAR_M or limits.sensor_height_m - places.z[i] < _GRAZING * distance_m or row == 0
    if is_far and not profile.broken[bearing] and profile.edge[bearing] < 0:
        marks[i] |= CLEAR


@inlined_kernel
def _suspect_edge(profile: Profile, bearing: int, i: int, places: Places, marks: Bytes) -> None:
    """Mark a drop before the point `i`. The next beam may still show that it is a ramp."""
    last = profile.point[bearing]
    if last >= 0:
        marks[last] |= EDGE
    else:
        profile.broken[bearing] = True  # The edge lies in the blind circle.
    marks[i] |= BEYOND_EDGE
    profile.edge[bearing] = last
    profile.slope[bearing] = 0
    profile.earlier_slope[bearing] = 0
    _set_anchor(profile, bearing, i, places)


@inlined_kernel
def _settle_edge(profile: Profile, bearing: int, i: int, places: Places, marks: Bytes, limits: Limits) -> None:
    """Take a suspected drop back if the ground beyond it, continued backwards, comes up to the edge."""
    edge = profile.edge[bearing]
    profile.edge[bearing] = -1
    slope = (places.z[i] - profile.z[bearing]) / (places.distance_m[i] - profile.at_m[bearing])
    z_at_edge = profile.z[bearing] - slope * (profile.at_m[bearing] - places.distance_m[edge])
    if slope > -limits.slope and z_at_edge > places.z[edge] - limits.step_m:
        marks[edge] &= ~EDGE
        marks[profile.point[bearing]] &= ~BEYOND_EDGE
        profile.slope[bearing] = slope
        profile.earlier_slope[bearing] = slope
    else:
        profile.broken[bearing] = True


@inlined_kernel
def _set_anchor(profile: Profile, bearing: int, i: int, places: Places) -> None:
    profile.anchor_m[bearing] = places.distance_m[i]
    profile.anchor_z[bearing] = places.z[i]
