"""Things followed from sweep to sweep, of which the sure ones are published as objects."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Ints
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.stages.objects.association import Matches, associate
from lidar_perception.stages.objects.boxes import with_boxes
from lidar_perception.stages.objects.classifier import Classifier
from lidar_perception.stages.objects.clusters import sampled
from lidar_perception.stages.objects.detection import detect
from lidar_perception.stages.objects.existence import are_sure, hosts_of, still_possible, with_classes
from lidar_perception.stages.objects.movement import Glimpse, followed, with_evidence, witnessed
from lidar_perception.stages.objects.objects import Objects
from lidar_perception.stages.objects.publishing import objects_of
from lidar_perception.stages.objects.relief import with_relief
from lidar_perception.stages.objects.survey import Survey, Things
from lidar_perception.stages.objects.tracks import Tracks, blank_tracks, carried
from lidar_perception.stages.objects.view import View

_LONGEST_GAP_S = 0.6  # A longer time between two sweeps ends all tracks.
_OLDEST_GLIMPSE_S = 0.55


class _Memory(NamedTuple):
    """What the tracker knows, as of one sweep."""

    tracks: Tracks
    glimpses: list[Glimpse]  # The newest comes first.
    gap_s: float = 0.0  # From the sweep before.
    shaken: bool = False  # The source of the motion has changed since then.


class Tracker:
    """Follows the things in the sweeps of one LiDAR. Trackers that share `ids` give none twice.

    An empty sweep, a jump in time or a lost pose ends all tracks. `sighted` has the latest sweep's survey, and
    what its things look like with the points of their tracks, which is what a classifier learns from.
    """

    def __init__(self, classifier: Classifier | None = None, ids: Iterator[int] | None = None) -> None:
        self._classifier = classifier
        self._ids = ids or itertools.count(1)
        self._latest_ids: list[int] = []
        self._view: View | None = None
        self._memory: _Memory | None = None
        self.sighted: tuple[Survey, Things] | None = None

    def track(self, view: View, settings: ObjectSettings) -> Objects:
        """The objects of the next sweep. Those that were seen before keep their ids."""
        survey = Survey(view, self._classifier)
        memory = self._expected_in(view) or _Memory(blank_tracks(0, survey.ballot.columns), [])
        matches = associate(survey.cells, detect(survey, memory.glimpses), memory.tracks)
        in_sight, things = _updated(memory, matches, survey, settings)
        self.sighted = survey, things
        is_missed = ~matches.absorbed
        is_missed[matches.track[matches.track >= 0]] = False
        hidden = still_possible(memory.tracks.only(np.flatnonzero(is_missed)), survey.sight, memory.gap_s)

        tracks = in_sight.joined(hidden)
        is_sure = are_sure(tracks, settings)
        host = hosts_of(tracks, is_sure)
        tracks = tracks._replace(shown=is_sure & (host == np.arange(len(host))))
        unnamed = np.flatnonzero(tracks.shown & (tracks.id == 0))
        tracks.id[unnamed] = self._new_ids(view, len(unnamed))

        self._view = view
        glimpses = [Glimpse(survey.sight, np.eye(4), 0.0), *memory.glimpses]
        self._memory = _Memory(tracks, glimpses) if view.obstacles.role.any() else None
        track_of_cell: Ints = np.append(host, -1)[matches.of_cell]
        return objects_of(tracks, track_of_cell, survey, view, settings)

    def _new_ids(self, view: View, count: int) -> list[int]:
        """Ids for a sweep's new objects. The same sweep, given twice in a row, gets the same ones again."""
        last = self._view
        is_repeated = last and last.stamp_ns == view.stamp_ns and np.array_equal(last.label, view.label)
        ids = itertools.chain(self._latest_ids, self._ids) if is_repeated else self._ids
        self._latest_ids = list(itertools.islice(ids, count))
        return self._latest_ids

    def _expected_in(self, view: View) -> _Memory | None:
        """The memory, carried on to a sweep's time and level frame, or None if that cannot be done."""
        last = self._view
        if last is None or self._memory is None or view.cloud_in_earlier_cloud is None:
            return None
        gap_s = (view.stamp_ns - last.stamp_ns) * 1e-9
        if not 0 < gap_s <= _LONGEST_GAP_S or view.classes.own != last.classes.own:
            return None
        now_to_earlier: Doubles = inverse(last.obstacles.pose) @ view.cloud_in_earlier_cloud @ view.obstacles.pose
        shaken = view.source != last.source
        glimpses = [
            Glimpse(each.sight, each.now_to_then @ now_to_earlier, each.age_s + gap_s)
            for each in self._memory.glimpses
            if not shaken and (each.age_s == 0 or each.age_s + gap_s < _OLDEST_GLIMPSE_S)
        ]
        return _Memory(carried(self._memory.tracks, inverse(now_to_earlier), gap_s), glimpses, gap_s, shaken)


def _updated(memory: _Memory, matches: Matches, survey: Survey, settings: ObjectSettings) -> tuple[Tracks, Things]:
    """A track for each of a sweep's things, and what they look like. Those without a match start from a blank one."""
    clusters = matches.clusters
    samples, count = sampled(survey.cells, matches.of_cell)
    tracks = _matched(memory.tracks, matches.track)
    tracks = followed(tracks, clusters, samples, count, shaken=memory.shaken)
    tracks = tracks._replace(sightings=tracks.sightings + 1, hidden_s=np.zeros(len(count)))
    glimpses = memory.glimpses[-1:] + memory.glimpses[-2:0:-1][-1:]  # The oldest, and the one before the last.
    shown = witnessed(tracks, clusters, samples, count, survey.sight, glimpses)
    tracks = with_evidence(tracks, shown, settings.moving_m_s)
    things = survey.things_from(matches.of_cell, clusters, tracks.xyz, tracks.gathered)
    tracks = with_relief(tracks, samples, count, things.by_shape)
    tracks = with_classes(tracks, things, survey.ballot)
    return with_boxes(tracks, clusters, things.outlines, survey.sight), things


def _matched(tracks: Tracks, index: Array) -> Tracks:
    """The tracks at these indices, with a blank one for each -1."""
    if not len(tracks.id):
        return blank_tracks(len(index), tracks.votes.shape[1])
    chosen = tracks.only(index)
    is_new = np.flatnonzero(index < 0)
    for column in chosen:
        column[is_new] = 0
    return chosen
