"""Choosing the sweeps whose correction would teach the most, from different places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import WITHIN
from lidar_perception.offline.review.signals import Candidate

_LEAST_SPREAD = 0.005  # A signal that varies by less over the drive does not single out a sweep.
_MAD_TO_DEVIATION = 1.4826
_STANDS_OUT = 1.0  # In deviations. From here on, a signal is named as a reason.
_GOOD_SIGN_WEIGHT = 0.2
_RARE_SHARE = 0.01  # Of the drive's labelled points.
_FEWEST_RARE_POINTS = 30  # A class counts as having at least so many in an average sweep, so that strays weigh little.
_LEAST_RARE_SPREAD = 0.5  # In average sweeps' worth of a class.
_SAME_PLACE_M = 25.0
_SAME_MOMENT_S = 5.0
_PLACE_WEIGHT = 0.6  # With the moment's weight, the share of its worth that a sweep loses beside a chosen one.
_MOMENT_WEIGHT = 0.35


class Choice(NamedTuple):
    """A chosen sweep. `score` is 0 for an ordinary one, and `reasons` names what stands out, the strongest first."""

    candidate: Candidate
    score: float
    reasons: tuple[str, ...]


def choose(candidates: Sequence[Candidate], count: int, classes: ClassMap) -> list[Choice]:
    """Up to `count` sweeps, the most useful first. Each choice lowers the worth of the sweeps near it."""
    excess = _excesses(candidates, classes)
    score = sum((_weighed(values) for values in excess.values()), np.zeros(len(candidates)))
    worth = (1 + np.abs(score)) ** np.sign(score)  # Always above 0, so that a share of it is less.
    places_m = np.array([candidate.cloud_in_start[:3, 3] for candidate in candidates])
    times_s = np.array([(candidate.stamp_ns - candidates[0].stamp_ns) * 1e-9 for candidate in candidates])
    # On a short drive, the choices have to lie closer together.
    same_place_m = np.clip(np.linalg.norm(np.diff(places_m, axis=0), axis=1).sum() / count, 1, _SAME_PLACE_M)
    same_moment_s = np.clip(np.ptp(times_s) / count, 0.1, _SAME_MOMENT_S)
    novelty = np.ones(len(candidates))
    chosen = []
    for _ in range(min(count, len(candidates))):
        best = int(np.argmax(worth * novelty))
        standing_out = {name: values[best] for name, values in excess.items() if values[best] >= _STANDS_OUT}
        reasons = sorted(standing_out, key=standing_out.__getitem__, reverse=True)
        chosen.append(Choice(candidates[best], float(score[best]), tuple(reasons)))
        near = np.exp(-np.square(np.linalg.norm(places_m - places_m[best], axis=1) / same_place_m))
        soon = np.exp(-np.square((times_s - times_s[best]) / same_moment_s))
        novelty = np.minimum(novelty, 1 - _PLACE_WEIGHT * near - _MOMENT_WEIGHT * soon)
        novelty[best] = 0
    return chosen


def _weighed(excess: Doubles) -> Doubles:
    """What a signal adds to the score. Several signs outweigh one extreme, and a good sign hardly offsets a bad one."""
    return np.asarray(np.log1p(np.abs(excess)) * np.where(excess > 0, 1, -_GOOD_SIGN_WEIGHT))


def _excesses(candidates: Sequence[Candidate], classes: ClassMap) -> dict[str, Doubles]:
    """For each signal, by how many deviations each sweep lies above the drive's median."""
    names = dict.fromkeys(name for candidate in candidates for name in candidate.signals)
    excess = {
        name: _excess(np.array([candidate.signals.get(name, np.nan) for candidate in candidates]), _LEAST_SPREAD)
        for name in names
    }
    rare = _rare_classes(np.array([candidate.class_points for candidate in candidates]))
    if rare:
        leading = np.argmax([*rare.values()], axis=0)
        for position, (label, values) in enumerate(rare.items()):  # A sweep counts with its most unusual class.
            excess[f"rare class {classes.name_of(label)}"] = values * (leading == position)
    return excess


def _rare_classes(class_points: Array) -> dict[int, Doubles]:
    """For each class that the drive has little of, how far each sweep's points of it exceed the usual number."""
    mean_points = class_points.mean(axis=0)
    is_leaf = WITHIN.sum(axis=0) == 1
    is_rare = is_leaf & (mean_points > 0) & (mean_points < _RARE_SHARE * mean_points[1:].sum())
    return {
        label: _excess(class_points[:, label] / max(mean_points[label], _FEWEST_RARE_POINTS), _LEAST_RARE_SPREAD)
        for label in np.flatnonzero(is_rare).tolist()
        if label
    }


def _excess(values: Doubles, least_spread: float) -> Doubles:
    """How far each value lies above the median, in robust deviations. It is 0 for NaN."""
    above = values - np.nanmedian(values)
    spread = max(_MAD_TO_DEVIATION * float(np.nanmedian(np.abs(above))), least_spread)
    return np.asarray(np.nan_to_num(above / spread))
