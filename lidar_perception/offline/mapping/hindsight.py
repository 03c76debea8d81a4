"""Each sweep's labels, objects and movers as the whole drive shows them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.mapping.emptied import LaterViews
from lidar_perception.offline.mapping.ledger import COMMIT_SWEEPS, Ledger
from lidar_perception.offline.mapping.surveyed import INTRUDES, PLACED, Surveyed
from lidar_perception.offline.mapping.tracks import Tracked, Tracks
from lidar_perception.offline.mapping.votes import Votes
from lidar_perception.stages.objects import Objects

STEPS = 2  # So often `Hindsight.prepare` goes through the sweeps.
_NEVER_IN_THE_MAP = WITHIN[:, Label.HUMAN] | (np.arange(256) == Label.DYNAMIC_OBSTACLE)


class Refined(NamedTuple):
    """A sweep in hindsight.

    `intrudes` marks the points that move although no object may hold them, and `passes` those of things that move at
    any time. Those that `last` go into the map's cloud, which also leaves out people and whatever else is in doubt.
    """

    sweep: Surveyed
    label: Bytes
    confidence: Floats
    objects: Objects
    intrudes: Bools
    passes: Bools
    lasts: Bools


class Hindsight:
    """Refines the sweeps of a ledger whose survey is finished. Call `prepare` first."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._later = LaterViews(ledger)
        self._tracks = Tracks(ledger)
        self._votes: dict[int, Votes] = {}

    def prepare(self, on_sweep: Callable[[int], None]) -> None:
        """Look ahead from each sweep, and then let all vote. `on_sweep` takes the sweeps done, over all STEPS."""
        count = self._ledger.sweep_count()
        for done_before, step, work in ((0, "look ahead", self._look_ahead), (count, "vote", self._vote)):
            for number in range(self._ledger.progress(step), count):
                work(self._ledger.sweep(number))
                if (number + 1) % COMMIT_SWEEPS == 0 or number + 1 == count:
                    for votes in self._votes.values():
                        votes.flush()
                    self._ledger.commit(step, number + 1)
                on_sweep(done_before + number + 1)

    def refined_for(self, number: int, read: Sweep) -> Refined:
        """The recording's sweep of that number, which has been `read` again. It is quickest to ask in order."""
        sweep = self._ledger.sweep(number) if number < self._ledger.sweep_count() else None
        if sweep is None or (sweep.stamp_ns, len(sweep.label)) != (read.stamp_ns, len(read)):
            raise InputError("The recording changed while it was mapped. Let the recorder finish, and run again.")
        emptied = self._ledger.emptied(number)
        tracked = self._tracks.of(sweep, emptied)
        label = sweep.label.copy()
        confidence = sweep.confidence.astype(np.float32)
        passes = _passes(sweep, tracked, emptied)
        voters = np.flatnonzero(sweep.marked(PLACED) & ~passes)
        label[voters], confidence[voters] = self._votes_for(sweep).count(
            sweep.xyz[voters], label[voters], confidence[voters]
        )
        self._release_votes(sweep)
        _follow_tracks(label, confidence, tracked, sweep.kinds)

        stays_put = (tracked.objects.of_point >= 0) & ~tracked.leaving
        intrudes = sweep.marked(INTRUDES) & ~stays_put
        is_doubtful = intrudes | emptied | _NEVER_IN_THE_MAP[sweep.kinds[label]]
        lasts = sweep.marked(PLACED) & ~passes & ~is_doubtful
        return Refined(sweep, label, confidence, tracked.objects, intrudes, passes, lasts)

    def _look_ahead(self, sweep: Surveyed) -> None:
        self._ledger.add_emptied(sweep, self._later.emptied(sweep))

    def _vote(self, sweep: Surveyed) -> None:
        emptied = self._ledger.emptied(sweep.number)
        passes = _passes(sweep, self._tracks.of(sweep, emptied), emptied)
        voters = np.flatnonzero(sweep.marked(PLACED) & ~passes)
        confidence = sweep.confidence[voters].astype(np.float32)
        self._votes_for(sweep).cast(sweep.xyz[voters], sweep.label[voters], confidence)
        self._release_votes(sweep)

    def _votes_for(self, sweep: Surveyed) -> Votes:
        if sweep.part not in self._votes:
            self._votes[sweep.part] = Votes(self._ledger.database, sweep.part)
        return self._votes[sweep.part]

    def _release_votes(self, sweep: Surveyed) -> None:
        """Take a part's votes out of the memory after its last sweep."""
        if sweep.number == self._ledger.part(sweep.part).last_sweep:
            self._votes.pop(sweep.part).flush()


def _passes(sweep: Surveyed, tracked: Tracked, emptied: Bools) -> Bools:
    """Which points lie on things that move at any time. Empty space alone is no proof, as beams miss thin things."""
    can_move = WITHIN[sweep.kinds, Label.DYNAMIC_OBSTACLE][sweep.label]
    return np.asarray(tracked.leaving | (can_move & (emptied | sweep.marked(INTRUDES))))


def _follow_tracks(label: Bytes, confidence: Floats, tracked: Tracked, kinds: Bytes) -> None:
    """Give points their track's class. On a track that stands, only those that are taken for another mover change."""
    objects = tracked.objects
    points = np.flatnonzero(objects.of_point >= 0)
    entry = objects.of_point[points]
    own = kinds[label[points]]
    of_track = kinds[objects.label[entry]]
    fits = WITHIN[own, of_track] | ((of_track == Label.RIDER) & (own == Label.TWO_WHEELER))
    is_unnamed = of_track == Label.DYNAMIC_OBSTACLE
    follows = objects.moving[entry] | (~is_unnamed & (tracked.leaving[points] | WITHIN[own, Label.DYNAMIC_OBSTACLE]))
    changes = follows & ~fits & (label[points] > 0)
    label[points[changes]] = objects.label[entry[changes]]
    confidence[points[changes]] = objects.confidence[entry[changes]]
