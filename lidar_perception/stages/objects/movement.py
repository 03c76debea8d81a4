"""Each track's velocity, and whether it really moves.

Points that slide are not enough, because a patch of wrong labels slides along a hedge too. A thing moves only if beams
show it: it stands where they passed a moment ago, or they now pass where it stood.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects import kalman
from lidar_perception.stages.objects.ballot import STATIC
from lidar_perception.stages.objects.clusters import Clusters
from lidar_perception.stages.objects.registration import register
from lidar_perception.stages.objects.sight import is_seen_through
from lidar_perception.stages.objects.tracks import Tracks, gather

_LEAST_FIT = 0.3
_MOST_SURPRISE = 20.0
_MOST_TESTED = 100  # Points.
_FEWEST_WITNESSES = 3  # Points.
_CLEAR_SHARE = 0.12  # With so many of its points as witnesses, a sweep counts in full.
_MAP_WEIGHT = 0.5  # The map also marks what has only come and stayed, so its points count less.
_EVIDENCE_KEPT = 0.8
_MOST_EVIDENCE = 4.0
_EVIDENCE_TO_START = 1.4
_MORE_IF_STATIC = 0.9  # What is labelled as static needs more.
_EVIDENCE_TO_GO_ON = 0.2
_LEAST_DEVIATIONS = 2.0
_SPEED_TO_GO_ON = 0.7  # A share of the speed at which a thing starts to count as moving.
_UNWITNESSED_M_S = 2.0  # Above this, a speed that no beam has shown for so many sightings dies away.
_UNWITNESSED_SIGHTINGS = 4
_UNWITNESSED_SPEED_KEPT = 0.6


class Glimpse(NamedTuple):
    """The sight of an earlier sweep."""

    sight: Array
    now_to_then: Doubles  # The 4 x 4 transform from the latest level frame into its own.
    age_s: float


def followed(tracks: Tracks, clusters: Clusters, samples: Floats, count: Array, *, shaken: bool) -> Tracks:
    """The tracks with their new velocities, each given its cluster. Their gathered points take in the `samples`.

    If the sweep is `shaken`, all may have shifted, and no velocity changes.
    """
    is_new = tracks.sightings == 0
    gap_s = np.maximum(tracks.hidden_s, 1e-3)[:, None]
    starts = np.stack([np.zeros_like(tracks.offset), -tracks.velocity * gap_s, clusters.middle - tracks.middle], axis=1)
    shift, noise, fit = register(tracks.xyz, tracks.gathered, samples, count, starts)
    innovation = shift - tracks.offset
    is_expected = kalman.surprises(tracks.covariance, innovation, noise) < _MOST_SURPRISE
    used = is_expected & (fit > _LEAST_FIT) & (not shaken)
    change, covariance = kalman.corrections(tracks.covariance, innovation, noise, used)

    # Points that cannot be followed start afresh, and leave the velocity as it is but less certain.
    doubt_m_s = innovation / gap_s / 2 * (~is_expected[:, None] & (not shaken))
    covariance[~used, :2] = kalman.FIRST_COVARIANCE[:2]
    covariance[~used, 2:, :2] = 0
    covariance[:, 2:, 2:] += doubt_m_s[:, :, None] * doubt_m_s[:, None]
    covariance[is_new] = kalman.FIRST_COVARIANCE
    gathered = tracks.gathered * used
    gather(tracks.xyz, tracks.as_seen, gathered, shift, samples, count)
    return tracks._replace(
        gathered=gathered,
        middle=clusters.middle,
        cells=clusters.cells,
        offset=(change[:, :2] - innovation) * used[:, None],
        velocity=tracks.velocity + change[:, 2:],
        covariance=covariance,
    )


def witnessed(
    tracks: Tracks, clusters: Clusters, samples: Floats, count: Array, sight: Array, glimpses: list[Glimpse]
) -> Doubles:
    """From 0 to 1, how clearly this sweep shows that each track moves as its velocity says."""
    here = np.eye(4)
    no_travel = np.zeros_like(tracks.velocity)
    left_behind = seen_through(tracks.as_seen, tracks.gathered, no_travel, here, sight)
    witnesses = left_behind - seen_through(tracks.xyz, tracks.gathered, no_travel, here, sight)
    share = np.where(witnesses >= _FEWEST_WITNESSES, witnesses / np.maximum(tracks.gathered, 1), 0)
    for glimpse in glimpses:
        travel = -tracks.velocity * glimpse.age_s
        arrived = seen_through(samples, count, no_travel, glimpse.now_to_then, glimpse.sight)
        witnesses = arrived - seen_through(samples, count, travel, glimpse.now_to_then, glimpse.sight)
        share = np.maximum(share, np.where(witnesses >= _FEWEST_WITNESSES, witnesses / count, 0))
    return np.asarray(np.minimum(np.maximum(share, _MAP_WEIGHT * clusters.intruding) / _CLEAR_SHARE, 1))


def have_arrived(samples: Floats, count: Array, glimpse: Glimpse) -> Bools:
    """Whether a clear share of each set's points lies where the beams of an earlier sweep passed."""
    arrived = seen_through(samples, count, np.zeros((len(count), 2)), glimpse.now_to_then, glimpse.sight)
    return np.asarray(arrived >= np.maximum(_FEWEST_WITNESSES, _CLEAR_SHARE * count))


@finite_kernel
def seen_through(xyz: Floats, count: Array, travel: Doubles, pose: Doubles, sight: Array) -> Doubles:
    """How many of each set's points beams have passed, after their travel and a move into the sight's frame."""
    passed = np.zeros(len(count))
    for n in range(len(count)):
        stride = 1 + count[n] // _MOST_TESTED
        for s in range(0, count[n], stride):
            x = xyz[n, 0, s] + travel[n, 0]
            y = xyz[n, 1, s] + travel[n, 1]
            z = xyz[n, 2, s]
            passed[n] += stride * is_seen_through(
                sight,
                pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
                pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
                pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
            )
    return passed


def with_evidence(tracks: Tracks, shown: Doubles, moving_m_s: float) -> Tracks:
    """The tracks with what a sweep has `shown` of their motion, and with the verdict on it."""
    speed_m_s = tracks.speed_m_s
    is_fast = speed_m_s > moving_m_s * _SPEED_TO_GO_ON
    evidence = np.minimum(_EVIDENCE_KEPT * tracks.evidence + shown * is_fast, _MOST_EVIDENCE)
    is_certain = speed_m_s > np.maximum(moving_m_s, _LEAST_DEVIATIONS * _deviation_along(tracks))
    starts: Bools = is_certain & (evidence > _EVIDENCE_TO_START + _MORE_IF_STATIC * (tracks.group == STATIC))
    moving = starts | (tracks.moving & is_fast & (evidence > _EVIDENCE_TO_GO_ON))
    is_unwitnessed = (tracks.sightings >= _UNWITNESSED_SIGHTINGS) & (evidence < _EVIDENCE_TO_GO_ON)
    velocity = (
        tracks.velocity * np.where(is_unwitnessed & (speed_m_s > _UNWITNESSED_M_S), _UNWITNESSED_SPEED_KEPT, 1)[:, None]
    )
    return tracks._replace(evidence=evidence, moving=moving, velocity=velocity)


def _deviation_along(tracks: Tracks) -> Doubles:
    """The standard deviation of each speed."""
    variance = np.einsum("ni,nij,nj->n", tracks.velocity, tracks.covariance[:, 2:, 2:], tracks.velocity)
    return np.asarray(np.sqrt(np.maximum(variance, 0)) / np.maximum(tracks.speed_m_s, 1e-6))
