"""From labelled recordings and simulated streets to the scans that training draws from."""

from collections.abc import Iterator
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
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.autolabel.boxes import label_from_boxes, read_boxes
from lidar_perception.offline.evaluation.truth import TrueLabels
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.training.segmentation.recipe import Dataset, Simulation
from lidar_perception.offline.training.segmentation.scan import Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans
from lidar_perception.stages.range_image import Mounting, RangeImage, RangeImageBuilder
from lidar_perception.stages.segmentation.segmenter import planes_of
from lidar_perception.stages.segmentation.street import street_direction

_SWEEPS_PER_STREET = 4
_COMPLETE_WITHIN_M = 40  # Data sets leave distant things unlabelled.


class Labelled(NamedTuple):
    """`exact` tells that the labels name the model's own classes, and not ours."""

    sweeps: Iterator[Sweep]
    total: int
    motion: Motion | None
    exact: bool


@contextmanager
def open_labelled(
    dataset: Dataset, path: Path, root: Path, classes: ClassMap, *, fences: bool = False
) -> Iterator[Labelled]:
    """One recording of a data set. SemanticKITTI's `fences` are taught as construction, but not scored."""
    boxes = read_boxes(root / dataset.boxes) if dataset.boxes else None
    with open_recording(path, lidar_topic=dataset.lidar_topic) as recording:
        truth, (first, last) = (
            TrueLabels(recording, classes, fences=fences),
            dataset.sweeps or (0, recording.sweep_count),
        )

        def sweeps() -> Iterator[Sweep]:
            for sweep in islice(truth.sweeps(), first, last + 1):
                if boxes is None and sweep.label is None:
                    raise InputError(
                        f"{path} has no labels: its clouds lack a `label` field, or it lacks a labels/ folder. "
                        "Label it with `lidar-perception autolabel` first."
                    )
                yield sweep if boxes is None else replace(sweep, label=label_from_boxes(sweep, boxes))

        count = max(min(last + 1, recording.sweep_count) - first, 0)
        yield Labelled(sweeps(), count, recording.motion, truth.exact and boxes is None)
        recording.log_warnings()


def store_dataset(dataset: Dataset, root: Path, classes: ClassMap, cache: Path, first: int = 0) -> ScanStore:
    """Processes that share the cache divide the work if each starts with another recording, the `first`."""

    def scans(path: Path) -> Iterator[tuple[Scan, str]]:
        with open_labelled(dataset, path, root, classes, fences=True) as labelled:
            shown = labelled._replace(sweeps=track(labelled.sweeps, f"Reading {path}", labelled.total))
            yield from _scans(shown, dataset, classes, path)

    paths, folders = [root / name for name in dataset.recordings], {}
    reading = dataset.model_dump_json(exclude={"recordings", "weight", "source"}) + repr(classes.own)
    reading += fingerprint(root / dataset.boxes) if dataset.boxes else ""
    for path in paths[first % len(paths) :] + paths[: first % len(paths)]:
        folders[path] = store_scans(scans(path), cache, reading + fingerprint(path))
    store = ScanStore([folders[path] for path in paths], dataset.weight)
    if store.count == 0:
        raise InputError(f"No point in {', '.join(dataset.recordings)} has a label. Check the labels, and `sweeps`.")
    return store


def store_simulation(simulation: Simulation, classes: ClassMap, cache: Path) -> ScanStore:
    """Each street is seen by the next preset, from its own height."""

    def sweeps() -> Iterator[Sweep]:
        for street in track(range(simulation.streets), "Simulating streets"):
            sensor = list(PRESETS.values())[street % len(PRESETS)]
            height_m = float(np.random.default_rng(street).uniform(0.5, 2.5))
            yield from simulate_sweeps(sensor, _SWEEPS_PER_STREET, seed=1000 + street, height_m=height_m, interval_s=3)

    labelled = Labelled(sweeps(), simulation.streets * _SWEEPS_PER_STREET, None, exact=False)
    scans = _scans(labelled, Dataset(recordings=("simulation",)), classes, Path("simulation"))
    return ScanStore(
        [store_scans(scans, cache, f"{simulation.streets} streets {bool(classes.own)}")], simulation.weight
    )


def _planes_by_label(dataset: Dataset, classes: ClassMap, *, exact: bool) -> Floats:
    """(plane, label): what the planes ALLOWED and, for a model with own classes, OWN hold."""
    planes = np.zeros((1 + bool(classes.own), 256), np.float32)
    for label in classes.names if exact else range(len(NAMES)):
        others = dataset.merged.get(classes.names[label], ())
        planes[0, label] = bits(int(classes.kinds[label]), *map(NAMES.index, others))
        planes[1:, label] = label * (exact and not others)
    if dataset.complete:
        planes[0, Label.UNLABELED] = bits(Label.GROUND, Label.STATIC_OBSTACLE)
    return planes


def _scans(labelled: Labelled, dataset: Dataset, classes: ClassMap, path: Path) -> Iterator[tuple[Scan, str]]:
    range_images, table, seen = (
        RangeImageBuilder(),
        _planes_by_label(dataset, classes, exact=labelled.exact),
        np.zeros(256, bool),
    )
    for sweep in labelled.sweeps:
        assert sweep.label is not None
        seen[sweep.label] = True
        if not table[0, sweep.label[sweep.valid]].any():
            continue
        image, mounting = range_images.build(sweep, labelled.motion)
        yield scan_of(sweep, image, mounting, table), image.sensor.name
    if not labelled.exact and (foreign := (np.flatnonzero(seen[len(NAMES) :]) + len(NAMES)).tolist()):
        raise InputError(
            f"{path} has the labels {', '.join(map(str, foreign[:8]))}, which are not our class ids. "
            "Pass a class map with --classes that lists its values under `labels`."
        )


def scan_of(sweep: Sweep, image: RangeImage, mounting: Mounting, table: Floats) -> Scan:
    """`table` is (plane, label), for the planes after the network's own."""
    assert sweep.label is not None
    known = (image.point >= 0) & ((sweep.label > 0) | (image.range_m < _COMPLETE_WITHIN_M))[image.point]
    planes = np.concatenate([planes_of(sweep, image, mounting), table[:, sweep.label[image.point]] * known])
    azimuths, elevations = image.sensor.column_azimuths_deg, image.sensor.row_elevations_deg
    geometry = float(azimuths[0]), float(azimuths[0] - azimuths[1]), float(mounting.sensor_to_level[2, 3])
    return Scan(planes, -elevations[::-1] if mounting.upside_down else elevations, *geometry, street_direction(planes))
