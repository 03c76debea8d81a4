"""IoU and Stixel figures, summed over pairs of a result and its ground truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.classes import LEAF_NAMES, LEVELS, WITHIN, Label
from lidar_perception.core.errors import InputError

FEWEST_TRUE_POINTS = 500
OUTLIER_SHARE_OF_RANGE = 0.05
_IDS = 256


class Confusion:
    """A confusion matrix: `counts` has a row for each true class, and a column for each predicted one."""

    def __init__(self, classes: ClassMap = OUR_CLASSES) -> None:
        self._classes = classes
        self.counts = np.zeros((_IDS, _IDS), np.int64)

    def add(self, predicted: Bytes, truth: Bytes) -> None:
        """Count the points of one sweep. Those whose truth is 0 are left out."""
        pairs = truth.astype(np.int64) * _IDS + predicted
        self.counts += np.bincount(pairs[truth > 0], minlength=_IDS**2).reshape(_IDS, _IDS)

    def iou(self) -> dict[str, float]:
        """The IoU in per cent of each class that has enough true points. Points given no label are left out."""
        counts = self.counts.copy()
        counts[:, 0] = 0
        union = counts.sum(axis=0) + counts.sum(axis=1) - counts.diagonal()
        scored = np.flatnonzero(counts.sum(axis=1) >= FEWEST_TRUE_POINTS).tolist()
        return {self._classes.name_of(label): float(100 * counts[label, label] / union[label]) for label in scored}

    def miou(self) -> float | None:
        """The mean of `iou`, or None if no class has enough true points."""
        iou = self.iou()
        return float(np.mean(list(iou.values()))) if iou else None

    def at_level(self, level: int) -> "Confusion":
        """The same counts, with each class taken as its ancestor at this level of the class hierarchy.

        A prediction that is vaguer than the level is a miss, and truth that is vaguer is left out.
        """
        kinds = self._classes.kinds
        is_ancestor = WITHIN[kinds] & (level == LEVELS)
        counted_as = np.where(is_ancestor.any(axis=1), is_ancestor.argmax(axis=1), kinds)
        coarser = Confusion()
        np.add.at(coarser.counts, np.ix_(counted_as, counted_as), self.counts)
        vaguer = [label for label in range(Label.ANYTHING, len(Label)) if LEVELS[label] < level]
        coarser.counts[vaguer] = 0
        return coarser


@dataclass(frozen=True)
class StixelAssignment:
    """A sweep's Stixels, and each point's index among them, or -1."""

    of_point: Array
    foot: Floats
    head: Floats
    label: Bytes

    @classmethod
    def from_clouds(cls, points: Mapping[str, Array], stixels: Mapping[str, Array]) -> "StixelAssignment":
        """The assignment in the columns of the two output clouds."""
        foot = np.stack([stixels[name].ravel() for name in ("x", "y", "z")], axis=1)
        head = np.stack([stixels[name].ravel() for name in ("top_x", "top_y", "top_z")], axis=1)
        return cls(points["stixel"].ravel(), foot, head, stixels["label"].ravel())


class Scores:
    """Sums up what `evaluate` and `evaluation_node` report. `scored_as` gives the id that each class counts as."""

    def __init__(self, scored_as: Bytes | None = None, classes: ClassMap = OUR_CLASSES) -> None:
        self.sweeps = 0
        self.points = Confusion(classes)
        self.stixel_points = Confusion(classes)  # Here, each point has its Stixel's class.
        self._classes = classes
        self._scored_as = np.arange(_IDS, dtype=np.uint8) if scored_as is None else scored_as
        self._returns = 0
        self._labelled = 0
        self._returns_with_stixels = 0  # The returns of the sweeps that came with Stixels.
        self._stixels = 0
        self._covered = 0
        self._outliers = 0

    def add(self, xyz: Floats, label: Bytes, truth: Bytes, stixels: StixelAssignment | None = None) -> None:
        """Count one sweep, given each point's place, predicted class and true class."""
        if len(label) != len(truth):
            raise InputError(
                f"A result has {len(label):,} points and its ground truth {len(truth):,}. "
                "Pass the truth of the same recording, point for point."
            )
        returns = np.asarray(np.isfinite(xyz).all(axis=1) & xyz.any(axis=1))
        self.sweeps += 1
        self._returns += int(returns.sum())
        self._labelled += int((returns & (label > 0)).sum())
        truth = self._scored_as[truth]
        self.points.add(self._scored_as[label], truth)
        if stixels is not None:
            self._add_stixels(stixels, xyz, returns, truth)

    def summary(self) -> dict[str, Any]:
        """The scores so far, as plain values for JSON."""
        counts = self.points.counts
        highest_used = np.flatnonzero(counts.any(axis=0) | counts.any(axis=1)).max(initial=0)
        size = max(len(LEAF_NAMES), int(highest_used) + 1)
        levels = {level: self.points.at_level(level) for level in range(1, LEVELS.max())}
        return {
            "format_version": 1,
            "sweeps": self.sweeps,
            "miou": self.points.miou(),
            "iou": self.points.iou(),
            "levels": [{"level": level, "miou": each.miou(), "iou": each.iou()} for level, each in levels.items()],
            "labelled_percent": 100 * self._labelled / max(self._returns, 1),
            "stixels": self._stixel_summary(),
            "classes": [self._classes.name_of(label) for label in range(size)],
            "confusion": counts[:size, :size].tolist(),
        }

    def _add_stixels(self, stixels: StixelAssignment, xyz: Floats, returns: Bools, truth: Bytes) -> None:
        covered = returns & (stixels.of_point >= 0) & (stixels.of_point < len(stixels.label))
        index = stixels.of_point[covered]
        points = xyz[covered]
        gaps_m = distance_to_segments(points, stixels.foot[index], stixels.head[index])
        self._outliers += int((gaps_m > OUTLIER_SHARE_OF_RANGE * np.linalg.norm(points, axis=1)).sum())
        self._returns_with_stixels += int(returns.sum())
        self._covered += len(index)
        self._stixels += len(stixels.label)
        self.stixel_points.add(self._scored_as[stixels.label[index]], truth[covered])

    def _stixel_summary(self) -> dict[str, float | None] | None:
        returns = self._returns_with_stixels
        if not returns:
            return None
        return {
            "covered_percent": 100 * self._covered / returns,
            "outlier_percent": 100 * self._outliers / returns,
            "compression_percent": 100 * (1 - self._stixels / returns),
            "miou": self.stixel_points.miou(),
        }


def distance_to_segments(points: Floats, start: Floats, stop: Floats) -> Floats:
    """Each point's distance from its own line segment, which runs from `start` to `stop`."""
    along = stop - start
    from_start = points - start
    square_length = np.maximum((along**2).sum(axis=1), 1e-12)
    share = np.clip((from_start * along).sum(axis=1) / square_length, 0, 1)
    return np.asarray(np.linalg.norm(from_start - share[:, None] * along, axis=1), np.float32)
