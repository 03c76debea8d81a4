"""Where two results of one recording differ, and which is nearer to the truth."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.evaluation.recordings import paired_sweeps
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.offline.evaluation.truth import TrueLabels, merging
from lidar_perception.offline.review.about import chosen_lidar
from lidar_perception.offline.review.stored import open_result

SIDES = "a", "b"
_WORST_SWEEPS = 5
_LEAST_LEAD = 0.1  # In points of mIoU or of accuracy. A smaller lead is a draw.


class SweepPair(NamedTuple):
    """One sweep's labels in both results and, if it has one, in the truth. `number` counts from 1."""

    number: int
    stamp_ns: int
    xyz: Floats
    a: Bytes
    b: Bytes
    truth: Bytes | None

    @property
    def compared(self) -> Bools:
        """The points that both results label."""
        return np.asarray((self.a > 0) & (self.b > 0))

    @property
    def differs(self) -> Bools:
        """The compared points whose labels differ."""
        return np.asarray(self.compared & (self.a != self.b))


class Comparison:
    """Sums up two results sweep by sweep, over the points that both label. `worst` are the sweeps that differ most.

    `scored_as` gives the id that each class counts as against the truth.
    """

    def __init__(self, classes: ClassMap, scored_as: Bytes) -> None:
        self.classes = classes
        self.scored_as = scored_as
        self.unpaired = dict.fromkeys(SIDES, 0)
        self._worst: list[tuple[float, SweepPair]] = []
        self._between = Confusion(classes)
        self._against_truth = {side: Confusion(classes) for side in SIDES}
        self._labelled_by_one = 0
        self._sweeps: list[dict[str, Any]] = []

    @property
    def worst(self) -> list[SweepPair]:
        """The few sweeps that differ most, the worst first."""
        return [pair for _, pair in self._worst]

    def add(self, pair: SweepPair) -> None:
        """Count the next sweep."""
        compared = pair.compared
        self._between.add(pair.b[compared], pair.a[compared])
        self._labelled_by_one += int(np.count_nonzero((pair.a > 0) != (pair.b > 0)))
        differing = _percent(pair.differs.sum(), compared.sum())
        figures: dict[str, Any] = {"sweep": pair.number, "stamp_ns": pair.stamp_ns, "differing_percent": differing}
        if pair.truth is not None:
            truth = self.scored_as[pair.truth] * compared
            for side, label in zip(SIDES, (self.scored_as[pair.a], self.scored_as[pair.b]), strict=True):
                self._against_truth[side].add(label, truth)
                figures[f"{side}_right_percent"] = _percent(np.sum((label == truth) & (truth > 0)), np.sum(truth > 0))
        self._sweeps.append(figures)
        if differing:
            self._worst = sorted([*self._worst, (differing, pair)], key=lambda each: -each[0])[:_WORST_SWEEPS]

    def summary(self) -> dict[str, Any]:
        """The figures as plain values, which `compare --json` prints."""
        counts = self._between.counts
        compared = int(counts.sum())
        return {
            "format_version": 1,
            "sweeps": len(self._sweeps),
            "unpaired_sweeps": self.unpaired,
            "differing_percent": _percent(compared - counts.trace(), compared),
            "labelled_by_one_percent": _percent(self._labelled_by_one, compared + self._labelled_by_one),
            "classes": dict(self._by_class()),
            "truth": self._by_truth(),
            "worst_sweeps": [pair.number for pair in self.worst],
            "by_sweep": self._sweeps,
        }

    def _by_class(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each class's points in both results, the IoU between them, and what B mostly calls A's other points."""
        counts = self._between.counts
        for label in np.flatnonzero(counts.any(axis=0) | counts.any(axis=1)).tolist():
            in_a = int(counts[label].sum())
            in_b = int(counts[:, label].sum())
            in_both = int(counts[label, label])
            others = np.where(np.arange(len(counts)) == label, 0, counts[label])
            figures = {
                "a_points": in_a,
                "b_points": in_b,
                "overlap_percent": _percent(in_both, in_a + in_b - in_both),
                "mostly_becomes": self.classes.name_of(int(others.argmax())) if others.any() else None,
            }
            yield self.classes.name_of(label), figures

    def _by_truth(self) -> dict[str, Any] | None:
        """Each result's scores, and the `better` one: by mIoU, or by accuracy if no class has enough points."""
        judged = [figures for figures in self._sweeps if figures.get("a_right_percent") is not None]
        if not judged:
            return None
        scores: dict[str, Any] = {"sweeps": len(judged)}
        for side, other in (SIDES, SIDES[::-1]):
            confusion = self._against_truth[side]
            scores[side] = {
                "miou": confusion.miou(),
                "iou": confusion.iou(),
                "right_percent": _percent(confusion.counts.trace(), confusion.counts.sum()),
                "sweeps_ahead": sum(each[f"{side}_right_percent"] > each[f"{other}_right_percent"] for each in judged),
            }
        measure = "right_percent" if scores["a"]["miou"] is None else "miou"
        lead = scores["a"][measure] - scores["b"][measure]
        better = "a" if lead > 0 else "b"
        return scores | {"better": better if abs(lead) >= _LEAST_LEAD else None}


def compare(
    a: Path, b: Path, truth: Path | None = None, *, lidar_topic: str | None = None, truth_topic: str | None = None
) -> Comparison:
    """Compare the labels of one LiDAR in two results. Unless both models have the same own classes, kinds count."""
    with ExitStack() as stack:
        result_a = stack.enter_context(open_result(a))
        result_b = stack.enter_context(open_result(b))
        lidar = chosen_lidar(result_a.lidars, lidar_topic)
        topic_b = chosen_lidar(result_b.lidars, lidar_topic).points_topic
        sweeps_a = stack.enter_context(open_recording(a, lidar_topic=lidar.points_topic))
        sweeps_b = stack.enter_context(open_recording(b, lidar_topic=topic_b))
        same_classes = result_a.classes.own == result_b.classes.own
        classes = result_a.classes if same_classes else OUR_CLASSES
        ids_a, ids_b = (merging(result.classes, {}, exact=same_classes) for result in (result_a, result_b))

        try:
            partners = paired_sweeps(sweeps_a, sweeps_b)
        except InputError as error:
            raise InputError(f"{a} and {b} have no sweep in common. Pass two results of one recording.") from error
        labels_b = _Partners(b, sweeps_b.sweeps(), partners)
        true_labels = None
        exact = True
        if truth:
            reference = stack.enter_context(open_recording(truth, lidar_topic=truth_topic))
            reading = TrueLabels(reference, classes)
            true_labels = _Partners(truth, reading.sweeps(), paired_sweeps(sweeps_a, reference))
            exact = reading.exact

        comparison = Comparison(classes, merging(classes, {}, exact=exact))
        comparison.unpaired = {"a": sweeps_a.sweep_count - len(partners), "b": sweeps_b.sweep_count - len(partners)}
        on_topic = (each for each in result_a.sweeps() if each.lidar.points_topic == lidar.points_topic)
        for index, stored in enumerate(track(on_topic, "Comparing", sweeps_a.sweep_count)):
            sweep = stored.sweep
            if stored.lidar == lidar and (label_b := labels_b.of(index, sweep)) is not None:
                true = true_labels.of(index, sweep) if true_labels else None
                labels = ids_a[stored.label], ids_b[label_b], true
                comparison.add(SweepPair(stored.number + 1, sweep.stamp_ns, sweep.xyz, *labels))
    if truth and comparison.summary()["truth"] is None:
        raise InputError(f"{truth} labels no point that both results label. Pass the truth of the same sweeps.")
    return comparison


class _Partners:
    """Another recording's labels for the sweeps of result A, which must be asked for in order."""

    def __init__(self, path: Path, sweeps: Iterator[Sweep], partners: Mapping[int, int]) -> None:
        self._path = path
        self._sweeps = enumerate(sweeps)
        self._partners = partners

    def of(self, index: int, sweep: Sweep) -> Bytes | None:
        """The labels for A's sweep of that index, or None if the recording lacks it."""
        if index not in self._partners:
            return None
        partner = next(each for position, each in self._sweeps if position == self._partners[index])
        if partner.label is None:
            raise InputError(f"{self._path} has no labels. Pass clouds with a `label` field, or scans with labels/.")
        if len(partner) != len(sweep):
            raise InputError(
                f"A sweep has {len(sweep):,} points in the first result, but {len(partner):,} in {self._path}. "
                "Pass labels of the same recording, point for point."
            )
        return partner.label


def _percent(part: Any, whole: Any) -> float | None:
    return round(100 * int(part) / int(whole), 3) if whole else None
