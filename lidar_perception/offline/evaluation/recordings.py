"""Scoring a result against the ground truth of the same recording, sweep by sweep."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap, OwnClass
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.cloud import cloud_columns, stamp_of
from lidar_perception.io.datasets.data_set import DataSet
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.outputs import OBJECTS_TOPIC, STIXELS_TOPIC
from lidar_perception.io.recording import find_bag, open_recording
from lidar_perception.io.source import Recording
from lidar_perception.offline.evaluation.instances import Panoptic, read_instances
from lidar_perception.offline.evaluation.objects import StoredObjects, points_of, score_boxes
from lidar_perception.offline.evaluation.ranges import AboutLidar
from lidar_perception.offline.evaluation.scores import Scores, StixelAssignment
from lidar_perception.offline.evaluation.steadiness import Flicker
from lidar_perception.offline.evaluation.truth import TrueLabels, merging

_BOX_TABLES = (".csv", ".tsv", ".txt")
_STIXELS_AHEAD_NS = 10**9  # A sweep's Stixels may have been recorded this much later than its points.
_MOST_WAITING_STIXELS = 32


def evaluate(
    predicted: Path, truth: Path, *, truth_topic: str | None = None, merge: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The scores that `evaluate --json` prints. `merge` counts one class as another.

    Sweeps are paired by stamp, or in order where one side is files with as many sweeps and no stamp in common.
    A `truth` that is a table holds boxes, and then only the objects are scored. A public data set may have both.
    """
    merge = merge or {}
    classes = _classes_of(predicted)
    as_our_classes = merging(classes, merge, exact=False)
    with open_recording(predicted) as results:
        if truth.suffix.lower() in _BOX_TABLES:
            return score_boxes(results, truth, as_our_classes)
        with open_recording(truth, lidar_topic=truth_topic) as reference:
            if not (isinstance(reference, DataSet) and reference.has_boxes):
                return _score_points(results, reference, classes, merge, as_our_classes)
            if not reference.has_point_labels:
                return score_boxes(results, truth, as_our_classes)
            scores = _score_points(results, reference, classes, merge, as_our_classes)
            if isinstance(results, BagRecording) and OBJECTS_TOPIC in results.bag.topics:
                scores["boxes"] = score_boxes(results, truth, as_our_classes)["boxes"]
            return scores


def _score_points(
    results: Recording, reference: Recording, classes: ClassMap, merge: Mapping[str, str], as_our_classes: Bytes
) -> dict[str, Any]:
    """The scores of labels, Stixels and objects against a `reference` with a true label for each point."""
    partners = paired_sweeps(results, reference)
    true_labels = TrueLabels(reference, classes)
    true_sweeps = enumerate(true_labels.sweeps())
    scores = Scores(merging(classes, merge, exact=true_labels.exact), classes)
    stored_objects = StoredObjects(results, as_our_classes)
    about_lidar = AboutLidar()
    flicker = Flicker()
    panoptic = Panoptic()
    for index, (sweep, stixels) in enumerate(track(_predictions(results), "Scoring", results.sweep_count)):
        flicker.add(sweep, results.motion)
        boxes = stored_objects.take(sweep.stamp_ns)
        if index not in partners:
            continue
        true_sweep = next(each for position, each in true_sweeps if position == partners[index])
        label = _labels_of(sweep, results)
        truth = _labels_of(true_sweep, reference)
        xyz, stixels = about_lidar(sweep, stixels, results.motion)
        scores.add(xyz, label, truth, stixels)
        if boxes is not None and isinstance(reference, FileRecording):
            true_ids = read_instances(reference.files[partners[index]])
            if true_ids is not None:
                ids, object_label = points_of(boxes, sweep.xyz, classes.kinds[label])
                panoptic.add(ids, object_label, true_ids, as_our_classes[truth])
    return scores.summary() | {
        "objects": panoptic.summary(),
        "flicker_percent": flicker.percent(),
        "sweeps_without_truth": results.sweep_count - scores.sweeps,
    }


def _labels_of(sweep: Sweep, recording: Recording) -> Bytes:
    if sweep.label is None:
        raise InputError(
            f"{recording.path} has no labels. Pass a bag whose clouds have a `label` field, "
            "or a SemanticKITTI sequence with labels/."
        )
    return sweep.label


class _RunSummary(BaseModel):
    """The part of summary.json that is needed here."""

    own_classes: tuple[OwnClass, ...] = ()


def _classes_of(result: Path) -> ClassMap:
    """The classes of the model that made a result, from the summary beside its bag. Without one, they are ours."""
    bag = find_bag(result)
    if bag is None:
        return OUR_CLASSES
    folder = (bag.parent if bag.is_file() else bag).resolve()
    summary = folder.parent / "summary.json"
    if folder.name != "bag" or not summary.is_file():
        return OUR_CLASSES
    return ClassMap(read_document(summary, _RunSummary).own_classes)


def paired_sweeps(results: Recording, reference: Recording) -> dict[int, int]:
    """For the index of each result that has ground truth, the index of that sweep in the `reference`."""
    stamps = [sweep.stamp_ns for sweep in results.sweeps()]
    true_stamps = [sweep.stamp_ns for sweep in reference.sweeps()]
    if partners := _paired_by_stamp(stamps, true_stamps):
        return partners
    equally_long = len(stamps) == len(true_stamps) == results.sweep_count == reference.sweep_count
    if equally_long and FileRecording in (type(results), type(reference)):
        return {index: index for index in range(results.sweep_count)}
    raise InputError(
        f"{results.path} and {reference.path} have no stamp in common. Pass the truth of the same recording."
    )


def _paired_by_stamp(stamps: list[int], true_stamps: list[int]) -> dict[int, int]:
    """Pairs of indices with equal stamps. Both indices only rise, so that both recordings can be streamed."""
    positions: defaultdict[int, deque[int]] = defaultdict(deque)
    for position, stamp_ns in enumerate(true_stamps):
        positions[stamp_ns].append(position)
    partners = {}
    last_taken = -1
    for index, stamp_ns in enumerate(stamps):
        waiting = positions[stamp_ns]
        while waiting and waiting[0] <= last_taken:
            waiting.popleft()
        if waiting:
            last_taken = waiting.popleft()
            partners[index] = last_taken
    return partners


def _predictions(recording: Recording) -> Iterator[tuple[Sweep, StixelAssignment | None]]:
    """Each sweep of a result, with its Stixels if they were stored."""
    if not isinstance(recording, BagRecording) or STIXELS_TOPIC not in recording.bag.topics:
        yield from ((sweep, None) for sweep in recording.sweeps())
        return
    stored_stixels = _StoredStixels(recording)
    for sweep in recording.sweeps():
        stored_stixels.read_until(recording.received_ns + _STIXELS_AHEAD_NS)
        columns = stored_stixels.take(sweep.stamp_ns) if "stixel" in sweep.fields else None
        yield sweep, None if columns is None else StixelAssignment.from_clouds(sweep.fields, columns)


class _StoredStixels:
    """Reads a bag's Stixels a little ahead of its points, since either may have been recorded first."""

    def __init__(self, recording: BagRecording) -> None:
        self._entries = recording.bag.entries([STIXELS_TOPIC])
        self._next = next(self._entries, None)
        self._waiting: deque[tuple[int, dict[str, Array]]] = deque()

    def read_until(self, received_ns: int) -> None:
        """Read on to the messages that were received by then, as far as there is room."""
        while self._next and self._next.received_ns <= received_ns and len(self._waiting) < _MOST_WAITING_STIXELS:
            cloud = self._next.message()
            self._waiting.append((stamp_of(cloud), cloud_columns(cloud)))
            self._next = next(self._entries, None)

    def take(self, stamp_ns: int) -> dict[str, Array] | None:
        """The columns of the first waiting cloud with this stamp, or None. The clouds before it are dropped."""
        stamps = [waiting_ns for waiting_ns, _ in self._waiting]
        if stamp_ns not in stamps:
            return None
        for _ in range(stamps.index(stamp_ns)):
            self._waiting.popleft()
        return self._waiting.popleft()[1]
