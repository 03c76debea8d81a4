"""How much a camera's label says for its class and against the others.

A label's strength is the most that it takes from the logit of another class. It grows with the pixel's confidence and
with what labels of that class are worth, and depends on the point's range and on how clearly the camera sees it.
"""

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.classes import GROUND_LABELS, LIDAR_CLASSES, WITHIN, Label
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.segmentation import Logits

_OTHER_CLASSES = len(LIDAR_CLASSES) - 1
_HIGHEST_CONFIDENCE = 0.99

# About what a sure label adds to its class's logit, beside LiLaNet's. These and the factors below were
# chosen on SemanticKITTI 00, 01, 04, 05 and 07, also with weaker LiLaNets, since ours has learnt most of those.
_WORTH_BY_CLASS = {
    Label.ROAD: 4.0,
    Label.SIDEWALK: 2.5,
    Label.TERRAIN: 2.0,
    Label.VEGETATION: 2.0,
    Label.CONSTRUCTION: 4.5,
    Label.POLE: 3.0,
    Label.TRAFFIC_SIGN: 4.0,
    Label.SMALL_VEHICLE: 5.0,
    Label.LARGE_VEHICLE: 1.5,
    Label.TWO_WHEELER: 3.0,
    Label.PERSON: 3.0,
    Label.RIDER: 2.0,
}
WORTH = np.zeros(256, np.float32)
WORTH[list(_WORTH_BY_CLASS)] = list(_WORTH_BY_CLASS.values())

# Near the vehicle the LiDAR is seldom wrong, and far away a pixel covers several things.
_FACTOR_BY_METRE = np.interp(np.arange(41), (5, 15, 40), (1.1, 1.4, 0.85)).astype(np.float32)
_FACTOR_BY_SIGHT = np.array([1, 1, 0.4, 0], np.float32)  # Clear, the near and the far side of a border, hidden.

_ON_GROUND = np.isin(np.arange(256), GROUND_LABELS)
_THIN = WITHIN[:, [Label.HUMAN, Label.TWO_WHEELER, Label.STREET_FURNITURE]].any(axis=1)
_AGAINST = np.ones((256, 256), np.float32)  # By the camera's label, and by the class that it speaks against.
_AGAINST[_ON_GROUND[:, None] != _ON_GROUND] = 0.5  # The LiDAR sees better what stands.
_AGAINST[np.ix_(~_THIN, _THIN)] *= 0.25  # A camera easily misses a thin thing, and must not erase it.
_AGAINST[Label.PERSON, Label.RIDER] = _AGAINST[Label.RIDER, Label.PERSON] = 0.5  # They look alike.
_AGAINST[WITHIN] = 0


def against(kinds: Bytes) -> Floats:
    """The share of a label's strength that each kind loses, by label and kind. None loses if none holds the label."""
    is_held = WITHIN[:, kinds].any(axis=1, keepdims=True)
    return np.ascontiguousarray(_AGAINST[:, kinds] * is_held)


def add_evidence(
    label: Bytes, strength: Floats, points: Ints, xyz: Floats, seen: Bytes, confidence: Floats, sight: Bytes
) -> None:
    """Add one camera's view to a sweep's `label` and `strength`. The other arrays are for the `points` in its view.

    Of two cameras that agree, the stronger counts. If they differ, it counts only by its lead.
    """
    sureness = np.square(confidence**2)  # The fourth power.
    worth = sureness * WORTH.take(seen) * _FACTOR_BY_SIGHT.take(sight)
    _add(label, strength, points, xyz, seen, worth, _FACTOR_BY_METRE)


@finite_kernel
def _add(
    label: Bytes, strength: Floats, points: Ints, xyz: Floats, seen: Bytes, worth: Floats, factor_by_metre: Floats
) -> None:
    for n in range(len(points)):
        i = points[n]
        range_m = np.sqrt(xyz[n, 0] ** 2 + xyz[n, 1] ** 2 + xyz[n, 2] ** 2)
        new = worth[n] * factor_by_metre[int(min(range_m, len(factor_by_metre) - 1))]
        old = strength[i]
        strength[i] = max(new, old) if seen[n] == label[i] else abs(new - old)
        label[i] = seen[n] if new > old else label[i]


def class_logits(label: Bytes, strength: Floats, point: Ints, kinds: Bytes, trust: Floats | None = None) -> Logits:
    """The evidence as logits, for the range image's columns that have labels. A kind that holds the label gets 0."""
    shares = against(kinds) if trust is None else trust * against(kinds)
    return Logits(*_logits(label, strength, point, shares))


@finite_kernel
def _logits(label: Bytes, strength: Floats, point: Ints, shares: Floats) -> tuple[Floats, int]:
    """The logits by kind, row and column, from the first column with a label to the last; and that first column."""
    first = point.shape[1]
    last = -1
    for row in range(point.shape[0]):
        for column in range(point.shape[1]):
            if point[row, column] >= 0 and label[np.uint32(point[row, column])] > 0:
                first = min(first, column)
                last = max(last, column)
    logits = np.zeros((shares.shape[1], len(point), max(last + 1 - first, 0)), np.float32)
    for row in range(point.shape[0]):
        for column in range(logits.shape[2]):
            i = point[row, first + column]
            if i >= 0 and label[i]:
                for k in range(shares.shape[1]):
                    logits[k, row, column] = -strength[i] * shares[label[i], k]
    return logits, first


@finite_kernel
def fuse(label: Bytes, confidence: Floats, points: Ints, new_label: Bytes, new_confidence: Floats) -> None:
    """Merge one camera's labels for these `points` into a sweep's `label` and `confidence`.

    Cameras that agree err together, so the surer one counts. If they differ, it wins but loses confidence.
    """
    for n in range(len(points)):
        i = points[n]
        if new_label[n] == 0:
            continue
        if label[i] == 0 or label[i] == new_label[n]:
            label[i] = new_label[n]
            confidence[i] = max(confidence[i], new_confidence[n])
        else:
            old = _odds(confidence[i])
            new = _odds(new_confidence[n])
            label[i] = label[i] if old >= new else new_label[n]
            confidence[i] = max(old, new) / (old + new + _OTHER_CLASSES - 1)


@finite_kernel
def _odds(confidence: float) -> float:
    """A label's odds against any one other class, if those share the rest evenly."""
    capped = min(confidence, _HIGHEST_CONFIDENCE)
    return max(capped * _OTHER_CLASSES / (1 - capped), 1.0)
