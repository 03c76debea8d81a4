"""Twin topics: those on which a driver publishes the same sweeps of one LiDAR, in other layouts or by return.

Twins have one frame and stamp. So may two LiDARs that are synchronised, so the clouds must also show the same rays.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.sweep import Sweep

COMPARED_SWEEPS = 4  # Of each topic. Some are needed, as the topics need not begin with the same sweep.
_SAME_STAMP_NS = 10_000_000  # Some drivers stamp each message as they publish it.
_SHARED_FRAMES = ("base_link", "base_footprint", "odom", "map", "world")  # These are no LiDAR's own.
_SAMPLED_POINTS = 500
_NEARLY_ALL = 0.8
_SAME_RAY_RAD = np.radians(0.01)
_SAME_VIEW_RAD = np.radians(3.0)
_SAME_POINT_M = 0.01
_SAME_RANGE = 0.1  # As a share. A twin may have been corrected for motion.
_FEW_RETURNS = 0.6  # With less than this share of another's, a topic holds second returns, or was filtered.


class _Merit(NamedTuple):
    """What makes one twin better than another, the weightiest first."""

    is_complete: bool
    has_most_returns: bool
    has_times: bool
    has_rings: bool
    returns: int


def find_twins(sweeps: Mapping[str, Sequence[Sweep]], counts: Mapping[str, int] | None = None) -> dict[str, str]:
    """For each topic that has a better twin, the best one. `sweeps` has a few of each topic, from about one time.

    `counts` has each topic's number of messages, where that is known.
    """
    left = [topic for topic in sorted(sweeps) if sweeps[topic]]
    left.sort(key=lambda topic: -_returns(sweeps[topic]))
    best_of: dict[str, str] = {}
    while left:
        fullest, *rest = left
        group = [fullest, *(topic for topic in rest if _are_twins(fullest, topic, sweeps))]
        best = _best(group, sweeps, counts or dict.fromkeys(group, 1))
        best_of |= {topic: best for topic in group if topic != best}
        left = [topic for topic in rest if topic not in group]
    return best_of


def twin_notes(best_of: Mapping[str, str]) -> list[str]:
    """For each LiDAR with twins, a sentence that says which topic is taken."""
    notes = []
    for best in sorted(set(best_of.values())):
        others = ", ".join(sorted(topic for topic in best_of if best_of[topic] == best))
        notes.append(f"{best} shows the same LiDAR as {others}, and is the only one of these that is processed.")
    return notes


def _best(group: list[str], sweeps: Mapping[str, Sequence[Sweep]], counts: Mapping[str, int]) -> str:
    """The twin with the most to offer. Of equal ones, it is the one with the plainest name."""
    most_messages = max(counts[topic] for topic in group)
    most_returns = _returns(sweeps[group[0]])

    def merit(topic: str) -> _Merit:
        returns = _returns(sweeps[topic])
        return _Merit(
            is_complete=counts[topic] >= _NEARLY_ALL * most_messages,
            has_most_returns=returns >= _FEW_RETURNS * most_returns,
            has_times=any(sweep.time_s is not None for sweep in sweeps[topic]),
            has_rings=any(sweep.ring is not None for sweep in sweeps[topic]),
            returns=returns,
        )

    return max(sorted(group, key=lambda topic: (topic.count("_"), len(topic), topic)), key=merit)


def _returns(sweeps: Sequence[Sweep]) -> int:
    return max(int(np.count_nonzero(sweep.valid)) for sweep in sweeps)


def _are_twins(fuller_topic: str, other_topic: str, sweeps: Mapping[str, Sequence[Sweep]]) -> bool:
    """Whether two topics bring the same frames, and their fullest two sweeps of one stamp show the same."""
    fuller = sweeps[fuller_topic]
    other = sweeps[other_topic]
    if not {sweep.frame for sweep in other} <= {sweep.frame for sweep in fuller}:
        return False
    pairs = [
        (one, two)
        for one in fuller
        for two in other
        if one.frame == two.frame and abs(one.stamp_ns - two.stamp_ns) <= _SAME_STAMP_NS and one.valid.any()
    ]
    if not pairs:
        return False
    one, two = min(pairs, key=lambda pair: (abs(pair[0].stamp_ns - pair[1].stamp_ns), -_returns(pair[1:])))
    are_namesakes = fuller_topic.rpartition("/")[2] == other_topic.rpartition("/")[2]
    return _has_only_points_of(one, two) if are_namesakes else _adds_no_view(one, two)


def _has_only_points_of(fuller: Sweep, other: Sweep) -> bool:
    """Whether the other sweep is a copy or an excerpt. Two like robots on open ground see nearly the same."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    apart_m, _ = KDTree(fuller.xyz[fuller.valid], balanced_tree=False).query(other.xyz[other.valid])
    return bool(len(apart_m) and apart_m.max() < _SAME_POINT_M)


def _adds_no_view(fuller: Sweep, other: Sweep) -> bool:
    """Whether the other sweep's returns lie on the fuller one's rays.

    In a LiDAR's own frame it is enough that they lie near them, and are either few or as far away.
    """
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    is_own_frame = not fuller.frame.endswith(_SHARED_FRAMES)
    returns = other.xyz[other.valid]
    if not len(returns):
        return is_own_frame
    rays, ranges_m = _rays(fuller.xyz[fuller.valid].astype(np.float64))
    sample = returns[np.random.default_rng(0).integers(len(returns), size=_SAMPLED_POINTS)]
    other_rays, other_ranges_m = _rays(sample.astype(np.float64))
    apart_rad, nearest = KDTree(rays, balanced_tree=False).query(other_rays)
    is_few = len(returns) < _FEW_RETURNS * len(rays)
    is_as_far = np.median(np.abs(other_ranges_m / ranges_m[nearest] - 1)) < _SAME_RANGE
    tolerance_rad = _SAME_VIEW_RAD if is_own_frame else _SAME_RAY_RAD
    return bool(np.mean(apart_rad < tolerance_rad) > _NEARLY_ALL and (is_few or is_as_far))


def _rays(xyz: Doubles) -> tuple[Doubles, Doubles]:
    """Each point's direction from the origin, and its range."""
    ranges_m = np.linalg.norm(xyz, axis=1)
    return xyz / ranges_m[:, None], ranges_m
