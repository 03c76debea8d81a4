"""Tracks, which are objects as they were last seen, and how earlier ones are matched with a new sweep's."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects.boxes import extent
from lidar_perception.stages.objects.clusters import GROUPS, SLIM
from lidar_perception.stages.objects.detection import Detections

# A track's gate is how far from its predicted place a match may lie. These two are by group.
_GATE_M = np.array([0.0, 0.8, 2.0])
_FASTEST_M_S = np.array([0.0, 10.0, 40.0])  # The gate grows at this rate while the velocity is unknown.
_DRIFT_M_S = 2.0  # It grows at this rate once the velocity is known.
_WIDEST_GATE_M = 6.0
_NEW_TRACK_COST = 0.5  # A track that was seen only once yields to one that has a velocity.
_NO_MATCH = 1e9
_SETTLING_S = 0.25  # The velocity is a mean over about this time.
_VOTES_KEPT = 0.9  # The share of the earlier votes that a track keeps in each sweep.


class Tracks(NamedTuple):
    """Objects as they were last seen, in the latest level frame. Each array has an entry for each."""

    id: Array  # 0 until one is given.
    outline: Doubles
    middle: Doubles
    velocity: Doubles
    followed_s: Doubles  # The time over which its velocity was measured.
    hidden_s: Doubles  # The time since it was last seen.
    votes: Doubles  # (track, label), summed over the sweeps.
    weight: Doubles  # What a label's votes would be if all points were sure of it.
    points: Doubles

    def only(self, chosen: Array) -> "Tracks":
        """The tracks that a mask or a list of indices chooses."""
        return Tracks(*(column[chosen] for column in self))

    def joined(self, others: "Tracks") -> "Tracks":
        """These tracks, followed by the others."""
        return Tracks(*map(np.concatenate, zip(self, others, strict=True)))


def start_tracks(found: Detections) -> Tracks:
    """A track without a past for each detection."""
    count = len(found.yaw)
    weight = np.sqrt(found.points)
    return Tracks(
        id=np.zeros(count, np.int64),
        outline=found.outline,
        middle=found.middle,
        velocity=np.zeros((count, 2)),
        followed_s=np.zeros(count),
        hidden_s=np.zeros(count),
        votes=found.votes * weight[:, None],
        weight=weight,
        points=found.points,
    )


def continue_tracks(earlier: Tracks, now: Tracks, yaw: Doubles, kinds: Bytes) -> Tracks:
    """Write the id, velocity and votes of each earlier track into its match in `now`, and return the unmatched."""
    earlier_group = GROUPS[kinds[earlier.votes.argmax(axis=1)]]
    group = GROUPS[kinds[now.votes.argmax(axis=1)]]
    costs = _costs(earlier, now, earlier_group, group)
    cheapest_first = np.argsort(costs, axis=None, kind="stable")
    return earlier.only(_match(earlier, now, yaw, costs, cheapest_first))


@finite_kernel
def _costs(earlier: Tracks, now: Tracks, earlier_group: Bytes, group: Bytes) -> Doubles:
    """The cost of each pair of an old and a new track: low near the predicted place, and if class and size agree."""
    costs = np.full((len(earlier_group), len(group)), _NO_MATCH)
    for old in range(len(earlier_group)):
        gap_s = earlier.hidden_s[old]
        has_velocity = earlier.followed_s[old] > 0
        x = earlier.middle[old, 0] + earlier.velocity[old, 0] * gap_s
        y = earlier.middle[old, 1] + earlier.velocity[old, 1] * gap_s
        growth_m_s = _DRIFT_M_S if has_velocity else _FASTEST_M_S[earlier_group[old]]
        gate_m = min(_GATE_M[earlier_group[old]] + growth_m_s * gap_s, _WIDEST_GATE_M)
        for new in range(len(group)):
            gap_m = np.sqrt((now.middle[new, 0] - x) ** 2 + (now.middle[new, 1] - y) ** 2)
            changes_group = earlier_group[old] != group[new]
            if gap_m < (_GATE_M[SLIM] if changes_group else gate_m):
                unlike = changes_group + abs(np.log(earlier.points[old] / now.points[new]))
                costs[old, new] = gap_m + unlike + gap_s + _NEW_TRACK_COST * (not has_velocity)
    return costs


@finite_kernel
def _match(earlier: Tracks, now: Tracks, yaw: Doubles, costs: Doubles, cheapest_first: Array) -> Bools:
    """Pass each earlier track on to its match, greedily, and return which of them found none."""
    unmatched = np.ones(len(earlier.id), np.bool_)
    for pair in cheapest_first:
        old, new = divmod(pair, len(yaw))
        if costs[old, new] >= _NO_MATCH:
            break
        if not unmatched[old] or now.id[new]:
            continue

        # An object has moved only as far as both of its opposite edges have: one alone moves when more comes into
        # view. So along each side, the velocity is corrected only if it predicts a shift outside those of the two.
        gap_s = earlier.hidden_s[old]
        vx = earlier.velocity[old, 0]
        vy = earlier.velocity[old, 1]
        gain = 1 / (gap_s + min(earlier.followed_s[old], _SETTLING_S))
        for side in (yaw[new], yaw[new] + np.pi / 2):
            cos = np.cos(side)
            sin = np.sin(side)
            low, high = extent(now.outline[new], cos, sin)
            was_low, was_high = extent(earlier.outline[old], cos, sin)
            least_m = min(low - was_low, high - was_high)
            most_m = max(low - was_low, high - was_high)
            predicted_m = (vx * cos + vy * sin) * gap_s
            change_m_s = gain * (min(max(predicted_m, least_m), most_m) - predicted_m)
            vx = vx + change_m_s * cos
            vy = vy + change_m_s * sin

        unmatched[old] = False
        now.id[new] = earlier.id[old]
        now.followed_s[new] = earlier.followed_s[old] + gap_s
        now.velocity[new, 0] = vx
        now.velocity[new, 1] = vy
        now.weight[new] += _VOTES_KEPT * earlier.weight[old]
        for label in range(now.votes.shape[1]):
            now.votes[new, label] += _VOTES_KEPT * earlier.votes[old, label]
    return unmatched
