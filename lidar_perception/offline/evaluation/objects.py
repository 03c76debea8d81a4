"""The objects in a result's bag, and their scores against true boxes."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.classes import GROUND_LABELS, NAMES, WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.cloud import cloud_columns, stamp_of
from lidar_perception.io.outputs import OBJECTS_TOPIC
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.box_table import BoxTable, sweep_period_ns
from lidar_perception.offline.autolabel.boxes import Box, points_in_box

FEWEST_POINTS_IN_BOX = 20
_MARGIN_M = 0.1  # A point this far outside a box still belongs to it.
_SAME_PERSON_M = 1.0  # Two boxes match if their centres are closer than this.
_SAME_VEHICLE_M = 2.0
_IDS = 256


class StoredObjects:
    """The boxes in a result's bag, to be taken sweep by sweep. `scored_as` gives the id that each class counts as."""

    def __init__(self, results: Recording, scored_as: Bytes) -> None:
        self._by_stamp: defaultdict[int, deque[dict[int, Box]]] = defaultdict(deque)
        if isinstance(results, BagRecording) and OBJECTS_TOPIC in results.bag.topics:
            for cloud in (entry.message() for entry in results.bag.entries([OBJECTS_TOPIC])):
                columns = {name: values.ravel() for name, values in cloud_columns(cloud).items()}
                columns["label"] = scored_as[columns["label"]]
                rows = zip(*(columns[name].tolist() for name in ("id", *Box._fields)), strict=True)
                self._by_stamp[stamp_of(cloud)].append({number: Box(*values) for number, *values in rows})

    def take(self, stamp_ns: int) -> dict[int, Box] | None:
        """The next sweep's boxes by id, or None if the result has none for it."""
        waiting = self._by_stamp[stamp_ns]
        return waiting.popleft() if waiting else None


def points_of(boxes: dict[int, Box], xyz: Array, kind: Bytes) -> tuple[Array, Bytes]:
    """For each point, the id and the class of the box that it lies deepest in. Both are 0 outside, and for ground."""
    ids = np.zeros(len(xyz), np.int64)
    label = np.zeros(len(xyz), np.uint8)
    least_outwards = np.ones(len(xyz))
    standing = np.flatnonzero(~np.isin(kind, (0, *GROUND_LABELS)))
    standing_x = xyz[standing, 0]
    for number, box in boxes.items():
        near = standing[np.abs(standing_x - box.x) < box.length + box.width]
        outwards = _outwards(xyz[near], box)
        deeper = outwards < least_outwards[near]
        taken = near[deeper]
        ids[taken] = number
        label[taken] = box.label
        least_outwards[taken] = outwards[deeper]
    return ids, label


def _outwards(xyz: Array, box: Box) -> Array:
    """How far out each point lies: 0 at the box's centre, and 1 at the margin around its faces."""
    x, y, z = (xyz - (box.x, box.y, box.z)).T
    cos = np.cos(box.yaw)
    sin = np.sin(box.yaw)
    in_box = [cos * x + sin * y, cos * y - sin * x, z]
    halves_m = np.array([[box.length], [box.width], [box.height]]) / 2 + _MARGIN_M
    return np.asarray((np.abs(in_box) / halves_m).max(axis=0))


class BoxScores:
    """Sums up recall, precision and errors of boxes over sweeps.

    Boxes of one class match if their centres are near, as seen from above. A true box needs 20 points to count.
    """

    def __init__(self) -> None:
        self._errors: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
        self._true = np.zeros(_IDS, int)
        self._false = np.zeros(_IDS, int)
        self.sweeps = 0

    def add(self, sweep: Sweep, found: list[Box], truth: list[Box]) -> None:
        """Count one sweep. A box that matches a true one with too few points is neither right nor false."""
        self.sweeps += 1
        truth = [box for box in truth if WITHIN[box.label, Label.DYNAMIC_OBSTACLE]]
        counts = [len(points_in_box(sweep, box)) >= FEWEST_POINTS_IN_BOX for box in truth]
        for box, box_counts in zip(truth, counts, strict=True):
            if box_counts:
                self._true[box.label] += 1
        unmatched = set(range(len(found)))
        for gap_m, i, j in _matches(found, truth):
            unmatched.remove(i)
            if counts[j]:
                self._errors[truth[j].label].append((gap_m, _yaw_error_deg(found[i], truth[j])))
        for i in unmatched:
            self._false[found[i].label] += 1

    def summary(self) -> dict[str, dict[str, Any]]:
        """The scores of each class that the truth has. The errors are medians over the matched boxes."""
        scores = {}
        for label in np.flatnonzero(self._true).tolist():
            errors = self._errors[label]
            centre_m = yaw_deg = None
            if errors:
                centre_m, yaw_deg = np.median(errors, axis=0).tolist()
            scores[NAMES[label]] = {
                "true": int(self._true[label]),
                "recall_percent": 100 * len(errors) / int(self._true[label]),
                "precision_percent": 100 * len(errors) / max(len(errors) + int(self._false[label]), 1),
                "centre_error_m": centre_m,
                "yaw_error_deg": yaw_deg,
            }
        return scores


def _matches(found: list[Box], truth: list[Box]) -> Iterator[tuple[float, int, int]]:
    """The gap in metres and both indices for each match. The closest pairs choose first."""
    pairs = sorted(
        (float(np.hypot(ours.x - true.x, ours.y - true.y)), i, j)
        for i, ours in enumerate(found)
        for j, true in enumerate(truth)
        if ours.label == true.label
    )
    taken_found = set()
    taken_true = set()
    for gap_m, i, j in pairs:
        limit_m = _SAME_PERSON_M if WITHIN[truth[j].label, Label.HUMAN] else _SAME_VEHICLE_M
        if gap_m < limit_m and i not in taken_found and j not in taken_true:
            taken_found.add(i)
            taken_true.add(j)
            yield gap_m, i, j


def _yaw_error_deg(found: Box, true: Box) -> float:
    """The angle between two boxes, whose front and back count alike."""
    turn_rad = (found.yaw - true.yaw + np.pi / 2) % np.pi - np.pi / 2
    return float(abs(np.degrees(turn_rad)))


def score_boxes(results: Recording, path: Path, scored_as: Bytes) -> dict[str, Any]:
    """The scores of a result's objects against the table of true boxes in `path`."""
    truth = BoxTable(path, sweep_period_ns(results))
    stored = StoredObjects(results, scored_as)
    scores = BoxScores()
    for sweep in track(results.sweeps(), "Scoring", results.sweep_count):
        found = stored.take(sweep.stamp_ns)
        if found is None:
            raise InputError(f"{results.path} has no {OBJECTS_TOPIC}. Pass a result of this version's `run`.")
        if boxes := truth.at(sweep.stamp_ns):
            true = [box._replace(label=int(scored_as[box.label])) for box in boxes]
            scores.add(sweep, [*found.values()], true)
    if not scores.sweeps:
        raise InputError(f"{results.path} and {path} have no stamp in common. Pass the boxes of the same recording.")
    for warning in truth.warnings():
        logging.getLogger(__name__).warning("%s", warning)
    return {
        "format_version": 1,
        "sweeps": scores.sweeps,
        "boxes": scores.summary(),
        "sweeps_without_truth": results.sweep_count - scores.sweeps,
    }
