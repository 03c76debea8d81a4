"""From labelled recordings and simulated streets to the scans that training draws from.

Every sweep passes through the `Preprocessor`, so a scan is the range image that the network gets on the vehicle:
without the vehicle's own body. Its labels become further planes, as `scan.py` describes them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import NAMES, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.progress import track
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.datasets.data_set import DataSet
from lidar_perception.io.datasets.finding import scenes_of
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.recording import open_recording
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.box_table import BoxTable, sweep_period_ns
from lidar_perception.offline.autolabel.boxes import Box, label_from_boxes
from lidar_perception.offline.evaluation.truth import TrueLabels
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe, Simulation
from lidar_perception.offline.training.segmentation.scan import Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation.segmenter import planes_of
from lidar_perception.stages.segmentation.street import street_direction

_LABEL_VALUES = 256
_COMPLETE_WITHIN_M = 40  # Data sets leave distant things unlabelled.
_MOST_NAMED_LABELS = 8  # In a message about unknown ones.

_SWEEPS_PER_STREET = 4
_STREET_INTERVAL_S = 3  # Between the sweeps of a simulated street.
_FIRST_STREET_SEED = 1000
_SIMULATED_HEIGHTS_M = (0.5, 2.5)


class Labelled(NamedTuple):
    """A recording's `total` labelled sweeps. `exact` tells that the labels name the model's own classes, not ours."""

    sweeps: Iterator[Sweep]
    total: int
    motion: Motion | None
    exact: bool


@contextmanager
def open_labelled(
    dataset: Dataset, path: Path, root: Path, classes: ClassMap, *, fences: bool = False
) -> Iterator[Labelled]:
    """Open one recording of a data set. SemanticKITTI's `fences` are taught as construction, but not scored."""
    with open_recording(path, lidar_topic=dataset.lidar_topic) as recording:
        boxes = BoxTable(root / dataset.boxes, sweep_period_ns(recording)) if dataset.boxes else None
        own_boxes = None if boxes else _own_boxes(recording)
        truth = TrueLabels(recording, classes, fences=fences)
        first, last = dataset.sweeps or (0, recording.sweep_count)

        def sweeps() -> Iterator[Sweep]:
            for sweep in islice(truth.sweeps(), first, last + 1):
                if boxes is not None:
                    yield replace(sweep, label=boxes.label(sweep))
                elif own_boxes is not None:
                    yield replace(sweep, label=label_from_boxes(sweep, own_boxes))
                elif sweep.label is not None:
                    yield sweep
                else:
                    raise InputError(
                        f"{path} has no labels: its clouds lack a `label` field, or it lacks a labels/ folder. "
                        "Label it with `lidar-perception autolabel` first."
                    )

        count = max(min(last + 1, recording.sweep_count) - first, 0)
        yield Labelled(sweeps(), count, recording.motion, exact=truth.exact and boxes is None and own_boxes is None)
        if boxes:
            recording.warnings.update(boxes.warnings(partly=bool(dataset.sweeps or dataset.recordings[1:])))
        recording.log_warnings()


def _own_boxes(recording: Recording) -> dict[int, list[Box]] | None:
    """The boxes of a public data set that has no other labels."""
    if not isinstance(recording, DataSet) or recording.has_point_labels or not recording.has_boxes:
        return None
    return {stamp_ns: [Box(*box) for box in boxes] for stamp_ns, boxes in recording.boxes().items()}


def scene_by_scene(recipe: Recipe, root: Path) -> Recipe:
    """The recipe with each scene of nuScenes as a recording of its own.

    Processes can then share the preparing, and a scene that is used for both training and validation is noticed.
    """

    def divided(dataset: Dataset) -> Dataset:
        names = [each for name in dataset.recordings for each in [*map(str, scenes_of(root / name))] or [name]]
        return dataset.model_copy(update={"recordings": tuple(names)})

    validation = {name: divided(dataset) for name, dataset in recipe.validation.items()}
    lists = {"train": tuple(map(divided, recipe.train)), "calibration": tuple(map(divided, recipe.calibration))}
    return recipe.model_copy(update={"validation": validation, **lists})


def store_dataset(dataset: Dataset, root: Path, classes: ClassMap, cache: Path, first: int = 0) -> ScanStore:
    """The scans of a data set, which are prepared now unless `cache` holds them.

    Processes that share the cache divide the work if each starts with another recording, the `first`.
    """

    def scans(path: Path) -> Iterator[tuple[Scan, str]]:
        with open_labelled(dataset, path, root, classes, fences=True) as labelled:
            table = _planes_by_label(classes, dataset, exact=labelled.exact)
            sweeps = track(labelled.sweeps, f"Reading {path}", labelled.total)
            checked = sweeps if labelled.exact else _with_our_labels(sweeps, path)
            yield from _scans(checked, labelled.motion, table)

    how_it_is_read = dataset.model_dump_json(exclude={"recordings", "weight", "source"}) + repr(classes.own)
    if dataset.boxes:
        how_it_is_read += fingerprint(root / dataset.boxes)
    paths = [root / name for name in dataset.recordings]
    start = first % len(paths)
    folders = {}
    for path in paths[start:] + paths[:start]:
        folders[path] = store_scans(scans(path), cache, how_it_is_read + fingerprint(path))
    store = ScanStore([folders[path] for path in paths], dataset.weight)
    if store.count == 0:
        raise InputError(f"No point in {', '.join(dataset.recordings)} has a label. Check the labels, and `sweeps`.")
    return store


def store_simulation(simulation: Simulation, classes: ClassMap, cache: Path) -> ScanStore:
    """The scans of simulated streets. Each street is seen by the next sensor preset, from a height of its own."""
    table = _planes_by_label(classes, Dataset(recordings=("simulation",)), exact=False)
    sensors = list(PRESETS.values())

    def scans() -> Iterator[tuple[Scan, str]]:
        for street in track(range(simulation.streets), "Simulating streets"):
            sweeps = simulate_sweeps(
                sensors[street % len(sensors)],
                _SWEEPS_PER_STREET,
                seed=_FIRST_STREET_SEED + street,
                height_m=float(np.random.default_rng(street).uniform(*_SIMULATED_HEIGHTS_M)),
                world="town",
                interval_s=_STREET_INTERVAL_S,
            )
            yield from _scans(sweeps, None, table)

    folder = store_scans(scans(), cache, f"{simulation.streets} streets of towns {bool(classes.own)}")
    return ScanStore([folder], simulation.weight)


def scan_of(sweep: Sweep, image: RangeImage, mounting: Mounting, table: Floats) -> Scan:
    """The scan of a labelled sweep. `table` is (plane, label), for the planes after the network's own."""
    assert sweep.label is not None
    is_judged = (sweep.label > 0) | (image.range_m < _COMPLETE_WITHIN_M)
    known = (image.point >= 0) & is_judged[image.point]
    label_planes = table[:, sweep.label[image.point]] * known
    planes = np.concatenate([planes_of(sweep, image, mounting), label_planes])
    azimuths_deg = image.sensor.column_azimuths_deg
    elevations_deg = image.sensor.row_elevations_deg
    return Scan(
        planes,
        elevations_deg=-elevations_deg[::-1] if mounting.upside_down else elevations_deg,
        left_deg=float(azimuths_deg[0]),
        step_deg=float(azimuths_deg[0] - azimuths_deg[1]),
        height_m=float(mounting.sensor_to_level[2, 3]),
        street=street_direction(planes),
    )


def _scans(sweeps: Iterable[Sweep], motion: Motion | None, table: Floats) -> Iterator[tuple[Scan, str]]:
    """The scan and the sensor's name for each sweep in which something is labelled.

    The sweeps must come from one vehicle, since what is learned of its body passes from one to the next. They may
    show unrelated places and have equal stamps. The odometry stays on, because some of a body is only found in motion.
    """
    preprocessor = Preprocessor()
    for sweep in sweeps:
        assert sweep.label is not None
        prepared = preprocessor.prepare(sweep, motion)
        if table[0, sweep.label[prepared.sweep.valid]].any():
            yield scan_of(prepared.sweep, prepared.image, prepared.mounting, table), prepared.image.sensor.name


def _planes_by_label(classes: ClassMap, dataset: Dataset, *, exact: bool) -> Floats:
    """What each label puts in the plane ALLOWED and, for a model with own classes, in OWN, as (plane, label)."""
    allowed, own = np.zeros((2, _LABEL_VALUES), np.float32)
    labels = classes.names if exact else range(len(NAMES))
    for label in labels:
        others = dataset.merged.get(classes.names[label], ())
        allowed[label] = bits(int(classes.kinds[label]), *map(NAMES.index, others))
        if exact and not others:
            own[label] = label
    if dataset.complete:
        allowed[Label.UNLABELED] = bits(Label.GROUND, Label.STATIC_OBSTACLE)
    return np.stack([allowed, own] if classes.own else [allowed])


def _with_our_labels(sweeps: Iterable[Sweep], path: Path) -> Iterator[Sweep]:
    """Pass the sweeps on, and refuse the recording at its end if any label was not one of our class ids."""
    seen = np.zeros(_LABEL_VALUES, bool)
    for sweep in sweeps:
        seen[sweep.label] = True
        yield sweep
    foreign = [str(label) for label in np.flatnonzero(seen) if label >= len(NAMES)]
    if foreign:
        raise InputError(
            f"{path} has the labels {', '.join(foreign[:_MOST_NAMED_LABELS])}, which are not our class ids. "
            "Pass a class map with --classes that lists its values under `labels`."
        )
