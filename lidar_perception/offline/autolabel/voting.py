"""Votes of neighbouring sweeps on static classes. They also reach points beside and behind the cameras.

For each sweep, the voxels around its points get a row in a tally, which a hash table finds. Its neighbours' labelled
points vote into those voxels, and each of its own points then takes the class that leads around it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.core.classes import LEAF_NAMES, Label
from lidar_perception.core.poses import inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import kernel

_MOST_AHEAD = 10  # These are held whole in memory.
_VOXEL_M = 0.3
_HALF_WEIGHT_SWEEPS = 10  # Odometry drifts, so distant sweeps count less.
_LEAST_SUPPORT = 0.05  # The weight of the votes around a point, below which it keeps its label.
_SLOTS_PER_POINT = 10  # More than the eight voxels that a point can open, so the hash table never fills.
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


class _Ballot(NamedTuple):
    """The labelled points of one sweep, with which it votes on its neighbours."""

    number: int
    stretch: int
    pose: Doubles
    xyz: Floats
    label: Bytes
    confidence: Floats


def voted(sweeps: Iterable[Labelled], behind: int) -> Iterator[Labelled]:
    """The sweeps, relabelled by the votes of `behind` earlier ones and a few later ones. 0 turns voting off."""
    if behind == 0:
        yield from sweeps
        return
    ahead = min(behind, _MOST_AHEAD)
    waiting: deque[Labelled] = deque()
    ballots: deque[_Ballot] = deque(maxlen=behind + 1 + ahead)
    for one in sweeps:
        ballots.append(_ballot(one))
        waiting.append(one)
        if len(waiting) > ahead:
            yield _elect(waiting.popleft(), ballots, behind)
    yield from (_elect(one, ballots, behind) for one in waiting)


def _ballot(one: Labelled) -> _Ballot:
    told = np.flatnonzero((one.label > 0) & (one.label < len(LEAF_NAMES)))
    return _Ballot(one.number, one.stretch, one.pose, one.xyz[told], one.label[told], one.confidence[told])


def _elect(one: Labelled, ballots: Iterable[_Ballot], reach: int) -> Labelled:
    """The sweep with the labels that the ballots within `reach` sweeps of it vote for."""
    near = [b for b in ballots if b.stretch == one.stretch and abs(b.number - one.number) <= reach and len(b.label)]
    if not near:
        return one
    keys = np.full(2 ** (_SLOTS_PER_POINT * len(one.xyz)).bit_length(), -1, np.int64)
    rows = np.empty(len(keys), np.int32)
    corners, count = _open_voxels(one.xyz, one.sweep.valid, keys, rows)
    tally = np.zeros((count, len(LEAF_NAMES)), np.float32)
    for ballot in near:
        weight = 1 / (1 + abs(ballot.number - one.number) / _HALF_WEIGHT_SWEEPS)
        voter_to_cloud = inverse(one.pose) @ ballot.pose
        _cast(ballot.xyz, voter_to_cloud, ballot.label, ballot.confidence, weight, keys, rows, tally)
    label = one.label.copy()
    confidence = one.confidence.copy()
    _count(one.xyz, corners, tally, _STATIC, label, confidence)
    return replace(one, label=label, confidence=confidence)


@kernel
def _slot(keys: Array, x: int, y: int, z: int) -> tuple[int, int]:
    """A voxel's key, and its place in the hash table: where it stands, or would."""
    # The key packs 20 bits of each axis. Three large primes scatter it, and a taken slot passes it on to the next.
    key = (x & 0xFFFFF) << 40 | (y & 0xFFFFF) << 20 | (z & 0xFFFFF)
    slot = (x * 73856093 ^ y * 19349663 ^ z * 83492791) & (len(keys) - 1)
    while keys[slot] >= 0 and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return key, slot


@kernel
def _below(coordinate_m: float) -> int:
    """The voxel whose centre is the next below. Centres lie on multiples of the voxel's size."""
    return int(np.floor(coordinate_m / _VOXEL_M))


@kernel
def _nearest(pose: Doubles, axis: int, x: float, y: float, z: float) -> int:
    """The voxel along one axis whose centre is nearest to a point, once that is moved by `pose`."""
    return _below(pose[axis, 0] * x + pose[axis, 1] * y + pose[axis, 2] * z + pose[axis, 3] + _VOXEL_M / 2)


@kernel
def _open_voxels(xyz: Floats, valid: Bools, keys: Array, rows: Ints) -> tuple[Ints, int]:
    """Give a row of the tally to each of the eight voxels around every point. Return each point's, and how many."""
    corners = np.full((len(xyz), 8), -1, np.int32)
    count = 0
    for i in np.flatnonzero(valid):
        x, y, z = _below(xyz[i, 0]), _below(xyz[i, 1]), _below(xyz[i, 2])
        for corner in range(8):  # Its three bits choose the lower or the upper voxel along each axis.
            key, slot = _slot(keys, x + (corner & 1), y + (corner >> 1 & 1), z + (corner >> 2))
            if keys[slot] < 0:
                keys[slot] = key
                rows[slot] = count
                count += 1
            corners[i, corner] = rows[slot]
    return corners, count


@kernel
def _cast(
    xyz: Floats,
    voter_to_cloud: Doubles,
    label: Bytes,
    confidence: Floats,
    weight: float,
    keys: Array,
    rows: Ints,
    tally: Floats,
) -> None:
    """Add each point's vote to the tally of its nearest voxel, if that has one. Column 0 sums the weights."""
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        _, slot = _slot(
            keys,
            _nearest(voter_to_cloud, 0, x, y, z),
            _nearest(voter_to_cloud, 1, x, y, z),
            _nearest(voter_to_cloud, 2, x, y, z),
        )
        if keys[slot] >= 0:
            tally[rows[slot], 0] += weight
            tally[rows[slot], label[i]] += weight * confidence[i]


@kernel
def _count(xyz: Floats, corners: Ints, tally: Floats, static: Bools, label: Bytes, confidence: Floats) -> None:
    """Give each point the class with the most votes, interpolated between the eight voxels around it.

    A thing that can move keeps its own label, and where such things win the vote, nothing is labelled.
    """
    votes = np.empty(tally.shape[1], np.float32)
    for i in range(len(xyz)):
        if corners[i, 0] < 0 or not static[label[i]]:
            continue
        votes[:] = 0
        for corner in range(8):
            if tally[corners[i, corner], 0] > 0:
                nearness = 1.0
                for axis in range(3):
                    past = xyz[i, axis] / _VOXEL_M - _below(xyz[i, axis])
                    nearness *= past if corner >> axis & 1 else 1 - past
                for k in range(len(votes)):
                    votes[k] += nearness * tally[corners[i, corner], k]
        if votes[0] >= _LEAST_SUPPORT:
            winner = 1 + int(votes[1:].argmax())
            if static[winner]:
                label[i] = winner
                confidence[i] = min(votes[winner] / votes[0], 1.0)
            else:
                label[i] = 0
                confidence[i] = 0.0
