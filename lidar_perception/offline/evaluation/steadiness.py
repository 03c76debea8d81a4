"""How steady labels are from sweep to sweep, and how well their confidence matches their accuracy."""

import numpy as np
from scipy.spatial import KDTree

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import applied
from lidar_perception.core.sweep import Sweep

SAME_POINT_M = 0.1
_BINS = 15


class Flicker:
    """Measures how often a place changes its label from one sweep to the next.

    Both sweeps are aligned by their poses, and each point is paired with the earlier one within 0.1 m, if there is one.
    """

    def __init__(self) -> None:
        self._before: Sweep | None = None
        self._pairs = 0
        self._changes = 0

    def add(self, sweep: Sweep, motion: Motion) -> None:
        """Count the next sweep, which is deskewed and has the predicted labels. Without a pose, it adds nothing."""
        before = self._before
        self._before = sweep
        if before is None or before.label is None or sweep.label is None:
            return
        try:
            now_in_before = pose_after(motion, before, sweep)
        except UnknownMotionError:
            return
        changed = label_changes(before, sweep, now_in_before)
        self._pairs += len(changed)
        self._changes += int(changed.sum())

    def percent(self) -> float | None:
        """The share of the pairs whose labels differ, or None if there were no pairs."""
        return 100 * self._changes / self._pairs if self._pairs else None


def label_changes(before: Sweep, now: Sweep, now_in_before: Doubles) -> Bools:
    """For each labelled point that the sweep before saw too, whether its label has changed."""
    assert before.label is not None
    assert now.label is not None
    old = before.valid & (before.label > 0)
    new = now.valid & (now.label > 0)
    tree = KDTree(before.xyz[old], balanced_tree=False)
    gap_m, nearest = tree.query(applied(now_in_before, now.xyz[new]), distance_upper_bound=SAME_POINT_M)
    paired = np.isfinite(gap_m)
    return np.asarray(before.label[old][nearest[paired]] != now.label[new][paired])


class CalibrationError:
    """Measures the mean gap between confidence and accuracy, over 15 bins of confidence (Guo et al., 2017)."""

    def __init__(self) -> None:
        self._gap_sums = np.zeros(_BINS)
        self._points = 0

    def add(self, confidence: Floats, right: Bools) -> None:
        """Count some points, given each one's confidence and whether its label is right."""
        bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
        self._gap_sums += np.bincount(bins, weights=confidence - right, minlength=_BINS)
        self._points += len(confidence)

    def percent(self) -> float:
        """The gap in percentage points, with each bin weighted by its points."""
        return 100 * float(np.abs(self._gap_sums).sum()) / max(self._points, 1)
