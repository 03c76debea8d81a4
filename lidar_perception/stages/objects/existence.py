"""Each track's class, how sure it is that it exists, and whether it is published."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.stages.objects.ballot import NOTHING, WIDE, Ballot
from lidar_perception.stages.objects.belief import class_probabilities, with_motion
from lidar_perception.stages.objects.movement import seen_through
from lidar_perception.stages.objects.relief import without_posts
from lidar_perception.stages.objects.survey import Things
from lidar_perception.stages.objects.tracks import Tracks

_KEPT = 0.85  # The share of its earlier sightings' weight that a track keeps with each new one.
_ODDS_BY_SIGHTINGS = np.array([0.0, 0.25, 0.5, 1.0])
_FULL_POINTS = 20  # With fewer gathered points, the odds fall.
_LEAST_IF_MOVING = 0.9
_CLASS_LOYALTY = 1.5  # Another class must be so much likelier to replace a track's own.
_ODDS_TO_STAY = 0.3  # A published track stays so until its odds fall to this share of those that it needed.
_LONGEST_HIDDEN_S = 1.2
_LONGEST_UNSHOWN_HIDDEN_S = 0.35
_FADING_S = 2.0
_GONE_SHARE = 0.5  # Of a hidden track's points, which beams now pass.
_INSET_M = 0.15
_HIGHER_M = 0.3


def with_classes(tracks: Tracks, things: Things, ballot: Ballot) -> Tracks:
    """The tracks with their class and existence, after a sighting as `things`."""
    weight = np.sqrt(things.clusters.points)
    total = weight + _KEPT * tracks.weight
    gain = (weight / total)[:, None]
    votes = tracks.votes + gain * (things.clusters.votes - tracks.votes)
    by_shape = tracks.by_shape + gain * (things.by_shape - tracks.by_shape)
    height_m = things.clusters.top - things.clusters.bottom
    extent_m = things.outlines.extent_m
    seen_m = np.column_stack([extent_m.max(axis=1), extent_m.min(axis=1), height_m])
    probabilities = class_probabilities(ballot.by_class(votes), without_posts(by_shape, tracks))
    probabilities = with_motion(probabilities, tracks.moving, tracks.speed_m_s, seen_m)

    nothing = probabilities[:, NOTHING]
    odds = (1 - nothing) * _ODDS_BY_SIGHTINGS.take(tracks.sightings, mode="clip")
    odds *= np.minimum(tracks.gathered / _FULL_POINTS, 1)
    existence = np.maximum(odds / (odds + nothing + 1e-9), _LEAST_IF_MOVING * tracks.moving)

    rows = np.arange(len(nothing))
    preference = probabilities.copy()
    preference[rows, tracks.of_class] *= np.where(tracks.sightings > 1, _CLASS_LOYALTY, 1)
    preference[:, NOTHING] *= tracks.moving  # What stands is published only as one of the other classes.
    of_class = preference.argmax(axis=1)
    confidence = probabilities[rows, of_class] / np.where(tracks.moving, 1, 1 - nothing + 1e-9)
    return tracks._replace(
        votes=votes, by_shape=by_shape, weight=total, of_class=of_class, confidence=confidence, existence=existence
    )


def still_possible(hidden: Tracks, sight: Array, gap_s: float) -> Tracks:
    """Of the tracks that a sweep has missed, those that may come back. They fade, and fast if beams pass them."""
    passed = seen_through(hidden.xyz, hidden.gathered, np.zeros_like(hidden.velocity), np.eye(4), sight)
    remaining = np.maximum(1 - passed / hidden.gathered / _GONE_SHARE, 0)
    existence = hidden.existence * remaining * np.exp(-gap_s / _FADING_S)
    longest_s = np.where(hidden.id > 0, _LONGEST_HIDDEN_S, _LONGEST_UNSHOWN_HIDDEN_S)
    return hidden._replace(existence=existence).only(np.flatnonzero(hidden.hidden_s <= longest_s))


def are_sure(tracks: Tracks, settings: ObjectSettings) -> Bools:
    """Which tracks are sure enough to be published."""
    needed = settings.min_existence
    to_stay = _ODDS_TO_STAY * needed / (_ODDS_TO_STAY * needed + 1 - needed)
    is_new_and_sure = (tracks.existence >= needed) & (tracks.hidden_s == 0)
    return np.asarray(np.where(tracks.shown, tracks.existence >= to_stay, is_new_and_sure))


def hosts_of(tracks: Tracks, is_sure: Bools) -> Array:
    """For each track, the largest sure vehicle that it is a part of, such as a roof that is seen apart, or itself."""
    host = np.arange(len(is_sure))
    vehicles = np.flatnonzero(is_sure & (tracks.group == WIDE) & (tracks.hidden_s == 0))
    if not len(vehicles):
        return host
    dx, dy = np.moveaxis(tracks.middle[:, None] - tracks.centre[vehicles], 2, 0)
    cos = np.cos(tracks.heading[vehicles])
    sin = np.sin(tracks.heading[vehicles])
    inset_m = np.where(tracks.group == WIDE, -_INSET_M, _INSET_M)[:, None]
    length_m, width_m, height_m = tracks.size[vehicles].T
    inside = (np.abs(dx * cos + dy * sin) < length_m / 2 - inset_m) & (
        np.abs(dy * cos - dx * sin) < width_m / 2 - inset_m
    )
    inside &= (tracks.group == WIDE)[:, None] | (tracks.size[:, 2:] < height_m + _HIGHER_M)
    inside &= tracks.moving[:, None] <= tracks.moving[vehicles]
    rank: Doubles = np.where(inside & (tracks.weight[vehicles] > tracks.weight[:, None]), tracks.weight[vehicles], 0)
    host = np.where(rank.any(axis=1), vehicles[rank.argmax(axis=1)], host)
    return np.asarray(host[host])
