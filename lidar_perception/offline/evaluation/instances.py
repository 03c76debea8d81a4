"""Objects against per-point instance ids: panoptic quality (Kirillov et al., 2019) and id switches.

A segment is the set of a sweep's points that share an id, either in the result or in the truth.
"""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.classes import NAMES, WITHIN, Label

FEWEST_POINTS = 50  # As in SemanticKITTI's benchmark, a smaller segment is neither missed nor false.
_MATCHING_IOU = 0.5
_CLASS_BITS = 16  # A SemanticKITTI label has the class in its lower half, and the instance in its upper.
_IDS = 256
_THINGS = WITHIN[:, Label.DYNAMIC_OBSTACLE]


class _Segment(NamedTuple):
    label: int
    points: int


def read_instances(scan: Path) -> Array | None:
    """SemanticKITTI's instance id, or 0, for each point of a scan. It is None for a scan without a label file.

    That data set counts its ids per class, so the class is left in each id.
    """
    labels = scan.parent.parent / "labels" / f"{scan.stem}.label"
    if scan.parent.name != "velodyne" or not labels.is_file():
        return None
    values = np.fromfile(labels, "<u4")
    return np.where(values >> _CLASS_BITS, values, 0)


class Panoptic:
    """Sums up panoptic quality and id switches over sweeps.

    Two segments of one class match if their IoU is over a half. Points whose truth is 0 are left out.
    """

    def __init__(self) -> None:
        self._iou_sums = np.zeros(_IDS)
        self._matched = np.zeros(_IDS)
        self._unmatched = np.zeros(_IDS)
        self._true_segments: Counter[int] = Counter()
        self._last_id: dict[int, int] = {}
        self._switches = 0
        self._followed = 0

    def add(self, ids: Array, label: Bytes, true_ids: Array, truth: Bytes) -> dict[int, int]:
        """Count one sweep, and return the id that was found for each true id that has a match.

        All arrays are per point: the id of its object or 0, that object's class, and the same two as they truly are.
        """
        known = (truth > 0) & (~_THINGS[truth] | (true_ids > 0))
        true_ids = np.where(_THINGS[truth], true_ids, 0)
        scored = known & ((ids > 0) | (true_ids > 0))
        ids = ids[scored]
        true_ids = true_ids[scored]
        found = _segments(ids, label[scored])
        true = _segments(true_ids, truth[scored])
        self._true_segments.update(each.label for each in true.values() if each.points >= FEWEST_POINTS)

        matches = self._match(Counter(zip(ids.tolist(), true_ids.tolist(), strict=True)), found, true)
        for segment in (*found.values(), *true.values()):
            if segment.points >= FEWEST_POINTS:
                self._unmatched[segment.label] += 1
        self._count_switches(matches)
        return matches

    def end_sequence(self) -> None:
        """Forget the ids, so that those of the next recording do not count as switches."""
        self._last_id = {}

    def summary(self) -> dict[str, Any] | None:
        """The panoptic quality in per cent, over the classes that the truth has. It is None if that has no instance."""
        quality = {
            NAMES[label]: float(100 * self._iou_sums[label] / (self._matched[label] + self._unmatched[label] / 2))
            for label in sorted(self._true_segments)
        }
        if not quality:
            return None
        mean = float(np.mean([*quality.values()]))
        return {"panoptic_quality": mean, "classes": quality, "id_switches": self._switches, "followed": self._followed}

    def _match(
        self, shared_points: Counter[tuple[int, int]], found: dict[int, _Segment], true: dict[int, _Segment]
    ) -> dict[int, int]:
        """Count the pairs that match, and take them out of `found` and `true`."""
        matches = {}
        for (found_id, true_id), shared in shared_points.items():
            if found_id not in found or true_id not in true or found[found_id].label != true[true_id].label:
                continue
            iou = shared / (found[found_id].points + true[true_id].points - shared)
            if iou > _MATCHING_IOU:
                label = true[true_id].label
                self._iou_sums[label] += iou
                self._matched[label] += 1
                matches[true_id] = found_id
                del found[found_id], true[true_id]
        return matches

    def _count_switches(self, matches: dict[int, int]) -> None:
        """A switch is a true object that is matched to another id than the last time."""
        for true_id, found_id in matches.items():
            if true_id in self._last_id:
                self._followed += 1
                if self._last_id[true_id] != found_id:
                    self._switches += 1
        self._last_id |= matches


def _segments(ids: Array, label: Bytes) -> dict[int, _Segment]:
    """The segment of each id but 0."""
    numbers, firsts, sizes = np.unique(ids, return_index=True, return_counts=True)
    return {
        int(number): _Segment(int(label[first]), int(size))
        for number, first, size in zip(numbers, firsts, sizes, strict=True)
        if number
    }
