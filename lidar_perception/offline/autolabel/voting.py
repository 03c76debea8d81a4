"""Votes of neighbouring sweeps on static classes. They also reach points beside and behind the cameras.

A sweep's labelled points enter a voxel map as it comes within reach, and leave it as it falls behind. Each point then
takes the class that leads around it.
"""

import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats
from lidar_perception.core.classes import LEAF_NAMES, Label
from lidar_perception.core.poses import applied
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.mapping.database import open_database
from lidar_perception.offline.mapping.voxels import VoxelMap

_MOST_AHEAD = 10  # These are held whole in memory.
_VOXEL_M = 0.3
_SHIFTS_M = (0.0, 0.1, 0.2)  # In a single lattice, a pole's label would hang on where the voxels' borders fall.
_HALF_WEIGHT_SWEEPS = 10  # Odometry drifts, so distant sweeps count less.
_WEIGHT_STEPS = 16  # Sums of such fractions are exact, so a ballot that leaves takes all of its weight along.
_LEAST_SUPPORT = 0.05  # The weight of the votes around a point, below which it keeps its label.
_CLASSES = np.arange(1, len(LEAF_NAMES))
_STATIC = np.arange(256) < len(LEAF_NAMES)
_STATIC[[Label.PERSON, Label.RIDER, Label.SMALL_VEHICLE, Label.LARGE_VEHICLE, Label.TWO_WHEELER]] = False


@dataclass(frozen=True, eq=False)
class Labelled:
    """A sweep with its deskewed points, their labels and its pose.

    `number` is its place in the recording. Poses can be compared only within one `stretch` of known motion.
    """

    number: int
    sweep: Sweep
    received_ns: int
    xyz: Floats
    label: Bytes
    confidence: Floats
    pose: Doubles
    stretch: int


@dataclass
class _Ballot:
    """The labelled points of one sweep, with which it votes on its neighbours."""

    number: int
    pose: Doubles
    xyz: Floats
    label: Bytes
    confidence: Floats
    weight: float = 0.0  # That with which it is in the voxels.


def voted(sweeps: Iterable[Labelled], behind: int) -> Iterator[Labelled]:
    """The sweeps, relabelled by the votes of `behind` earlier ones and a few later ones. 0 turns voting off."""
    if behind == 0:
        yield from sweeps
        return
    for _, stretch in groupby(sweeps, lambda one: one.stretch):
        with open_database() as database:
            election = _Election(database, behind)
            waiting: deque[Labelled] = deque()
            for one in stretch:
                election.announce(one)
                waiting.append(one)
                if len(waiting) > min(behind, _MOST_AHEAD):
                    yield election.decide(waiting.popleft())
            yield from map(election.decide, waiting)


class _Election:
    """The ballots within `reach` sweeps of the one that is decided. Each voxel sums weights, and confidences."""

    def __init__(self, database: sqlite3.Connection, reach: int) -> None:
        self._lattices = {shift_m: VoxelMap(database, f"{shift_m}", _VOXEL_M, width=2) for shift_m in _SHIFTS_M}
        self._reach = reach
        self._ballots: deque[_Ballot] = deque()

    def announce(self, one: Labelled) -> None:
        """Take the next sweep's ballot, to be cast when it is within reach."""
        told = np.flatnonzero((one.label > 0) & (one.label < len(LEAF_NAMES)) & _is_placed(one))
        self._ballots.append(_Ballot(one.number, one.pose, one.xyz[told], one.label[told], one.confidence[told]))

    def decide(self, one: Labelled) -> Labelled:
        """The next sweep with the classes that lead around its points.

        A thing that can move keeps its own label, and where such things win the vote, nothing is labelled.
        """
        self._move_to(one.number)
        points = np.flatnonzero(_STATIC[one.label] & _is_placed(one))
        xyz = applied(one.pose, one.xyz[points])
        sums = np.mean([voxels.around(xyz + shift_m, _CLASSES) for shift_m, voxels in self._lattices.items()], axis=0)
        support = sums[:, :, 0].sum(axis=1)
        decided = np.flatnonzero(support >= _LEAST_SUPPORT)
        votes = sums[decided, :, 1]
        winner = _CLASSES[votes.argmax(axis=1)]
        label = one.label.copy()
        confidence = one.confidence.copy()
        label[points[decided]] = winner * _STATIC[winner]
        confidence[points[decided]] = np.minimum(votes.max(axis=1) / support[decided], 1) * _STATIC[winner]
        return replace(one, label=label, confidence=confidence)

    def _move_to(self, number: int) -> None:
        """Bring each ballot's weight in the voxels to what it is for the sweep of that number."""
        for ballot in self._ballots:
            distance = abs(ballot.number - number)
            weight = round(_WEIGHT_STEPS / (1 + distance / _HALF_WEIGHT_SWEEPS)) / _WEIGHT_STEPS
            weight = max(weight, 1 / _WEIGHT_STEPS) if distance <= self._reach else 0.0
            if weight != ballot.weight:
                values = (weight - ballot.weight) * np.c_[np.ones(len(ballot.label)), ballot.confidence]
                xyz = applied(ballot.pose, ballot.xyz)
                for shift_m, voxels in self._lattices.items():
                    voxels.add(xyz + shift_m, ballot.label, values)
                ballot.weight = weight
        while self._ballots[0].number < number - self._reach:
            self._ballots.popleft()


def _is_placed(one: Labelled) -> Bools:
    """Which points are returns that have a place."""
    return np.asarray(one.sweep.valid & np.isfinite(one.xyz[:, 0]))
