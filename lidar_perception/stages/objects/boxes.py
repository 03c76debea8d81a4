"""Each track's box: a heading that does not flip, a size that settles, and a place that the beams allow.

A LiDAR sees only a thing's near sides. So a box grows to the usual size of its class, away from the LiDAR, but never
into space that beams have passed.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles
from lidar_perception.stages.objects.ballot import NOTHING, PERSON, WIDE
from lidar_perception.stages.objects.clusters import Clusters
from lidar_perception.stages.objects.outlines import MOST_ROOM_M, Outlines, outlines_of
from lidar_perception.stages.objects.tracks import Tracks

_QUARTER = np.pi / 2
# By class, as length and width. An outline that is shorter than the widest end may be a front or a rear.
_USUAL_SIZE_M = np.array([(0.3, 0.3), (0.5, 0.5), (1.7, 0.6), (1.6, 0.5), (4.1, 1.75), (5.5, 2.3)])
_LARGEST_UNSEEN_M = np.array([(0.0, 0.0), (0.0, 0.0), (2.0, 0.7), (2.0, 0.7), (5.5, 2.1), (45.0, 2.9)])
_WIDEST_END_M = np.array([0.0, 0.0, 0.9, 0.9, 2.3, 3.0])
_SHORTEST_SHARE = 0.8  # Of the usual length, which must find room.
_MARGIN_M = 0.1
_UNBOUNDED_M = 1e3
_SIZE_GAIN = 0.25
_HEIGHT_GAIN = 0.2
_CENTRE_GAIN = 0.3

_STEERING_M_S = 1.5  # From this speed on, a vehicle's heading is that of its velocity.
_REVERSING_M_S = 4.0  # Up to this speed, a thing whose front is known may be reversing.
_AGREEING_RAD = np.radians(12)
_HEADING_KEPT = 0.85
_MOVING_HEADING_KEPT = 0.3
_CLEARLY_LONGER_M = 0.4


def with_boxes(tracks: Tracks, clusters: Clusters, outlines: Outlines, sight: Array) -> Tracks:
    """The tracks with their new boxes, given their clusters and the outlines of their gathered points."""
    tracks = _with_headings(tracks, outlines)
    seen = outlines_of(tracks.xyz, tracks.gathered, tracks.heading, clusters.bottom, clusters.top, sight)
    seen = seen._replace(room_m=np.where(seen.room_m > MOST_ROOM_M - _MARGIN_M, _UNBOUNDED_M, seen.room_m))
    gain = np.maximum(1 / tracks.sightings, _SIZE_GAIN)[:, None]
    sides_m = tracks.size[:, :2] + gain * (_wanted_sides_m(tracks, seen) - tracks.size[:, :2])
    height_gain = np.maximum(1 / tracks.sightings, _HEIGHT_GAIN)
    height_m = tracks.size[:, 2] + height_gain * (clusters.top - clusters.bottom - tracks.size[:, 2])
    centre = _centres(tracks, seen, sides_m)
    return tracks._replace(centre=centre, size=np.column_stack([sides_m, height_m]), bottom=clusters.bottom)


def _with_headings(tracks: Tracks, outlines: Outlines) -> Tracks:
    """The tracks with their new headings. Where a box turns by a quarter, its length and width change places."""
    is_new = tracks.sightings == 1
    extent_m = outlines.extent_m
    quarters = np.rint((tracks.heading - outlines.yaw) / _QUARTER)
    fitted = outlines.yaw + quarters * _QUARTER  # The side that lies nearest to the heading so far.
    weight = extent_m.max(axis=1) ** 2 * np.sqrt(tracks.gathered) + 1e-6
    earlier_weight = tracks.heading_weight * np.where(tracks.moving, _MOVING_HEADING_KEPT, _HEADING_KEPT)
    is_round = (tracks.of_class == PERSON) & ~is_new
    heading = tracks.heading + (fitted - tracks.heading) * weight / (weight + earlier_weight) * ~is_round

    lies_along_second, is_clear = _length_lies_along_second(tracks.of_class, outlines)
    is_crosswise = lies_along_second != (quarters % 2 == 1)
    heading += _QUARTER * (is_crosswise & (is_new | (is_clear & ~tracks.has_front & ~is_round)))

    speed_m_s = tracks.speed_m_s
    steers = tracks.moving & ((speed_m_s > _STEERING_M_S) | (tracks.group != WIDE))
    course = np.arctan2(tracks.velocity[:, 1], tracks.velocity[:, 0])
    may_reverse = tracks.has_front & (tracks.group == WIDE) & (speed_m_s < _REVERSING_M_S)
    course += np.pi * (may_reverse & (np.cos(course - tracks.heading) < 0))
    off_course = (outlines.yaw - course + _QUARTER / 2) % _QUARTER - _QUARTER / 2
    trust = np.where(
        np.abs(off_course) < _AGREEING_RAD, 1 / (1 + (speed_m_s / extent_m.max(axis=1, initial=0.1)) ** 2), 0
    )
    heading = np.where(steers, course + off_course * trust * (tracks.group == WIDE), heading)

    turns = (np.abs(np.sin(heading - tracks.heading)) > np.sqrt(0.5)) & ~is_round
    size = np.where(turns[:, None], tracks.size[:, [1, 0, 2]], tracks.size)
    return tracks._replace(
        heading=(heading + np.pi) % (2 * np.pi) - np.pi,
        heading_weight=weight + earlier_weight,
        has_front=tracks.has_front | steers,
        size=size,
    )


def _length_lies_along_second(of_class: Array, outlines: Outlines) -> tuple[Bools, Bools]:
    """Whether each thing's length lies along its outline's second axis, and whether that is clear."""
    extent_m = outlines.extent_m
    longer_m = extent_m[:, 1] - extent_m[:, 0]
    shows_side = extent_m.max(axis=1) > _WIDEST_END_M[of_class]
    possible_m = np.minimum(extent_m + outlines.room_m.sum(axis=2), _USUAL_SIZE_M[of_class, :1] * _SHORTEST_SHARE)
    roomier_m = possible_m[:, 1] - possible_m[:, 0]
    is_cramped = np.abs(roomier_m) > _CLEARLY_LONGER_M
    away_m = np.abs(outlines.span.sum(axis=2))
    behind_its_end = np.where(is_cramped, roomier_m > 0, away_m[:, 1] > away_m[:, 0])
    is_clear = shows_side & (np.abs(longer_m) > _CLEARLY_LONGER_M) & (of_class != NOTHING)
    return np.where(shows_side, longer_m > 0, behind_its_end), is_clear


def _wanted_sides_m(tracks: Tracks, seen: Outlines) -> Doubles:
    """The length and width that each box tends to: all that was ever seen of it, as far as there is room."""
    seen_m = seen.extent_m + _MARGIN_M
    remembered_m = np.minimum(tracks.size[:, :2], _LARGEST_UNSEEN_M[tracks.of_class])
    room_m = seen.room_m.sum(axis=2)
    wanted_m = np.minimum(np.maximum(remembered_m, _USUAL_SIZE_M[tracks.of_class]), seen_m + room_m)
    return np.asarray(np.maximum(wanted_m, seen_m))


def _centres(tracks: Tracks, seen: Outlines, sides_m: Doubles) -> Doubles:
    """Each box's centre: near the expected one, such that it covers its points and stays within the room."""
    cos = np.cos(tracks.heading)
    sin = np.sin(tracks.heading)
    x, y = tracks.centre.T
    expected = np.column_stack([x * cos + y * sin, y * cos - x * sin])
    low, high = np.moveaxis(seen.span, 2, 0)
    middle = (low + high) / 2
    slack_m = np.maximum(sides_m - (high - low) - _MARGIN_M, 0) / 2
    away = middle + slack_m * np.clip(middle / np.maximum(sides_m / 2, _MARGIN_M), -1, 1)
    gain = np.maximum(1 / tracks.sightings, _CENTRE_GAIN)[:, None]
    centre = expected + gain * (away - expected)
    lowest = middle + slack_m - seen.room_m[:, :, 0]
    highest = middle - slack_m + seen.room_m[:, :, 1]
    centre = np.where(lowest < highest, np.clip(centre, lowest, highest), (lowest + highest) / 2)
    along, across = np.clip(centre, middle - slack_m, middle + slack_m).T
    return np.column_stack([along * cos - across * sin, along * sin + across * cos])
