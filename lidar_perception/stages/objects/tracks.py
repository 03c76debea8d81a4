"""Tracks, which are what is known of each thing, and how they are carried into the next sweep."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects.ballot import GROUP_OF_CLASS, LABELS
from lidar_perception.stages.objects.clusters import SAMPLES
from lidar_perception.stages.objects.kalman import predicted

GATHERED = 3 * SAMPLES
_MOST_KEPT = 0.8  # The share of its gathered points that a track keeps with each sighting.
_SIGHTINGS_TO_ESTABLISH = 3


class Tracks(NamedTuple):
    """Things in the latest level frame. Each array has an entry for each."""

    id: Array  # 0 until it is first published.
    sightings: Array
    age_s: Doubles
    hidden_s: Doubles  # The time since it was last seen.

    xyz: Floats  # (track, axis, point): points from the last sweeps, moved along with the thing.
    as_seen: Floats  # The same points, left where they were met.
    gathered: Array  # How many there are.
    middle: Doubles  # That of its cells, moved along since it was last seen.
    cells: Doubles

    offset: Doubles  # From where its points put it to where the filter does.
    velocity: Doubles
    covariance: Doubles  # Of the offset and the velocity.
    evidence: Doubles  # How clearly the beams have shown that it moves.
    moving: Bools

    votes: Doubles  # (track, the ballot's column)
    by_shape: Doubles  # (track, class)
    weight: Doubles  # That of the sightings behind those two.
    relief_m: Doubles  # How uneven its front is from top to bottom, or 0 while that is unknown.
    of_class: Array  # The likeliest. It is NOTHING for a moving thing that fits no class.
    confidence: Doubles
    existence: Doubles
    shown: Bools  # It is published.

    centre: Doubles
    size: Doubles  # Length, width and height.
    bottom: Doubles
    heading: Doubles
    heading_weight: Doubles
    has_front: Bools  # Its motion has shown which end is the front.

    @property
    def speed_m_s(self) -> Doubles:
        """The length of each velocity."""
        return np.asarray(np.hypot(self.velocity[:, 0], self.velocity[:, 1]))

    @property
    def group(self) -> Array:
        """The group of each one's class."""
        return GROUP_OF_CLASS[self.of_class]

    @property
    def established(self) -> Bools:
        """Whether each has been followed for long enough that its box may sort the next sweep's cells."""
        return self.shown & (self.sightings >= _SIGHTINGS_TO_ESTABLISH)

    def only(self, chosen: Array) -> "Tracks":
        """The tracks that a list of indices chooses."""
        return Tracks._make(column.take(chosen, axis=0) for column in self)

    def joined(self, others: "Tracks") -> "Tracks":
        """These tracks, followed by the others."""
        pairs: Iterator[Any] = zip(self, others, strict=True)
        return Tracks._make(np.concatenate(pair) for pair in pairs)


def blank_tracks(count: int, columns: int) -> Tracks:
    """Tracks that have never been seen, for a ballot with so many `columns`."""
    shapes = dict.fromkeys(("middle", "offset", "velocity", "centre"), (2,)) | {
        "xyz": (3, GATHERED),
        "as_seen": (3, GATHERED),
        "covariance": (4, 4),
        "votes": (columns,),
        "by_shape": (len(LABELS),),
        "size": (3,),
    }
    kinds: dict[str, type] = dict.fromkeys(("id", "sightings", "gathered", "of_class"), np.int64)
    kinds |= dict.fromkeys(("moving", "shown", "has_front"), np.bool_)
    kinds |= dict.fromkeys(("xyz", "as_seen"), np.float32)
    arrays: list[Array] = [np.zeros((count, *shapes.get(name, ())), kinds.get(name, float)) for name in Tracks._fields]
    return Tracks(*arrays)


def carried(tracks: Tracks, earlier_to_now: Doubles, gap_s: float) -> Tracks:
    """The tracks as they are expected `gap_s` later, in the level frame to which the 4 x 4 `earlier_to_now` leads."""
    turn = earlier_to_now[:2, :2]
    shift = earlier_to_now[:2, 3]
    velocity = tracks.velocity @ turn.T
    travel = velocity * gap_s
    both_turned = np.kron(np.eye(2), turn)
    return tracks._replace(
        age_s=tracks.age_s + gap_s,
        hidden_s=tracks.hidden_s + gap_s,
        xyz=_moved(tracks.xyz, tracks.gathered, earlier_to_now, travel),
        as_seen=_moved(tracks.as_seen, tracks.gathered, earlier_to_now, np.zeros_like(travel)),
        middle=tracks.middle @ turn.T + shift + travel,
        offset=tracks.offset @ turn.T,
        velocity=velocity,
        covariance=predicted(both_turned @ tracks.covariance @ both_turned.T, gap_s),
        centre=tracks.centre @ turn.T + shift + travel * tracks.moving[:, None],
        bottom=tracks.bottom + tracks.centre @ earlier_to_now[2, :2] + earlier_to_now[2, 3],
        heading=tracks.heading + np.arctan2(turn[1, 0], turn[0, 0]),
    )


@finite_kernel
def _moved(xyz: Floats, count: Array, pose: Doubles, travel: Doubles) -> Floats:
    """Each track's points, moved by a 4 x 4 pose and then by its own `travel` over the ground."""
    moved = np.zeros_like(xyz)
    for n in range(len(xyz)):
        for axis in range(3):
            of_x, of_y, of_z = np.float32(pose[axis, 0]), np.float32(pose[axis, 1]), np.float32(pose[axis, 2])
            shift = np.float32(pose[axis, 3] + (travel[n, axis] if axis < 2 else 0))
            for s in range(count[n]):
                moved[n, axis, s] = of_x * xyz[n, 0, s] + of_y * xyz[n, 1, s] + of_z * xyz[n, 2, s] + shift
    return moved


@finite_kernel
def gather(xyz: Floats, as_seen: Floats, gathered: Array, shift: Doubles, samples: Floats, count: Array) -> None:
    """Shift each track's points, drop some evenly, and add its new samples."""
    for n in range(len(xyz)):
        kept = min(int(_MOST_KEPT * gathered[n]), GATHERED - count[n])
        for axis in range(3):
            by = np.float32(shift[n, axis] if axis < 2 else 0)
            stride = gathered[n] / max(kept, 1)
            for s in range(kept):
                source = min(int((s + 0.75) * stride), gathered[n] - 1)
                xyz[n, axis, s] = xyz[n, axis, source] + by
                as_seen[n, axis, s] = as_seen[n, axis, source]
            for s in range(count[n]):
                xyz[n, axis, kept + s] = samples[n, axis, s]
                as_seen[n, axis, kept + s] = samples[n, axis, s]
        gathered[n] = kept + count[n]
