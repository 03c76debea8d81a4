"""Labelled recordings, prepared once as range images on disk and read from there one at a time."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from lidar_perception.arrays import Floats, Ints
from lidar_perception.autolabel.boxes import label_from_boxes, read_boxes
from lidar_perception.classes import GROUND_LABELS, LIDAR_CLASSES, NAMES, Label
from lidar_perception.errors import InputError
from lidar_perception.geometry.motion import Motion
from lidar_perception.geometry.range_image import Projector
from lidar_perception.geometry.view import upright_view
from lidar_perception.io.recording import open_recording
from lidar_perception.progress import track
from lidar_perception.segmentation import features
from lidar_perception.segmentation.segmenter import planes_of
from lidar_perception.sensors.presets import PRESETS
from lidar_perception.simulation.drive import simulate_sweeps
from lidar_perception.sweep import Sweep
from lidar_perception.training.segmentation.recipe import Dataset
from lidar_perception.training.segmentation.scan import Scan, bits

_BACKGROUND = bits(*GROUND_LABELS, Label.CONSTRUCTION, Label.POLE, Label.TRAFFIC_SIGN, Label.VEGETATION)
_SWEEPS_PER_STREET = 4
_INDEX = "sensors.txt"


@dataclass(frozen=True)
class ScanStore:
    folder: Path
    count: int
    sensors: tuple[str, ...]
    weight: float

    def __getitem__(self, index: int) -> Scan:
        planes: Floats = np.load(self.folder / f"{index}.npy", mmap_mode="r")
        geometry = np.load(self.folder / f"{index}.geometry.npy")
        return Scan(np.asarray(planes), geometry[3:], *geometry[:3].tolist())


def labelled_sweeps(dataset: Dataset, root: Path) -> Iterator[tuple[Sweep, Motion]]:
    boxes = read_boxes(root / dataset.boxes) if dataset.boxes else None
    first, last = dataset.sweeps or (0, None)
    for path in dataset.recordings:
        with open_recording(root / path, lidar_topic=dataset.lidar_topic) as recording:
            sweeps = islice(recording.sweeps(), first, None if last is None else last + 1)
            for sweep in track(sweeps, f"Reading {path}", None if dataset.sweeps else recording.sweep_count):
                if boxes is not None:
                    sweep = replace(sweep, label=label_from_boxes(sweep, boxes))
                if sweep.label is None:
                    raise InputError(
                        f"{root / path} has no labels: its clouds lack a `label` field, or it lacks a labels/ folder. "
                        "Label it with `lidar-perception autolabel` first."
                    )
                yield sweep, recording.motion


def store_dataset(dataset: Dataset, root: Path, cache: Path) -> ScanStore:
    allowed = _allowed_bits(dataset.merged)
    allowed[Label.UNLABELED] = _BACKGROUND if dataset.boxes_complete else 0
    paths = [(root / name).resolve() for name in (*dataset.recordings, dataset.boxes) if name]
    files = [(file, file.stat().st_mtime_ns) for path in paths for file in (path, *path.glob("*")) if file.exists()]
    identity = dataset.model_dump_json(exclude={"weight", "source"}) + repr(sorted(files))
    store = _store(labelled_sweeps(dataset, root), allowed, cache, identity, dataset.weight)
    if store.count == 0:
        raise InputError(f"No point in {', '.join(dataset.recordings)} has a label. Check the labels, and `sweeps`.")
    return store


def store_simulation(streets: int, weight: float, cache: Path) -> ScanStore:
    """Each street is seen by the next preset, from its own height."""

    def sweeps() -> Iterator[tuple[Sweep, None]]:
        for street in track(range(streets), "Simulating streets"):
            sensor = list(PRESETS.values())[street % len(PRESETS)]
            height_m = float(np.random.default_rng(street).uniform(0.5, 2.5))
            for sweep in simulate_sweeps(
                sensor, _SWEEPS_PER_STREET, seed=1000 + street, height_m=height_m, interval_s=3
            ):
                yield sweep, None

    return replace(_store(sweeps(), _allowed_bits({}), cache, f"{streets} streets", weight), sensors=())


def _allowed_bits(merged: dict[str, tuple[str, ...]]) -> Ints:
    allowed = np.zeros(256, np.int32)
    for name in LIDAR_CLASSES:
        allowed[NAMES.index(name)] = bits(*map(NAMES.index, (name, *merged.get(name, ()))))
    return allowed


def _store(
    sweeps: Iterable[tuple[Sweep, Motion | None]], allowed: Ints, cache: Path, identity: str, weight: float
) -> ScanStore:
    """The index is written last, so a folder without one is made again."""
    folder = cache / hashlib.sha256(f"{features.VERSION} {identity}".encode()).hexdigest()[:16]
    if not (folder / _INDEX).is_file():
        folder.mkdir(parents=True, exist_ok=True)
        projector, names = Projector(), list[str]()
        for sweep, motion in sweeps:
            if sweep.label is None or not allowed[sweep.label[sweep.valid]].any():
                continue
            image, mounting = upright_view(sweep, projector, motion)
            sensor, target = image.sensor, np.where(image.point >= 0, allowed[sweep.label[image.point]], 0)
            planes = np.concatenate([planes_of(sweep, image, mounting), target[None]], dtype=np.float32)
            azimuths, elevations = sensor.column_azimuths_deg, sensor.row_elevations_deg
            geometry = azimuths[0], azimuths[0] - azimuths[1], mounting.level[2, 3]
            np.save(folder / f"{len(names)}.npy", planes)
            np.save(
                folder / f"{len(names)}.geometry.npy",
                np.r_[geometry, -elevations[::-1] if mounting.upside_down else elevations],
            )
            names.append(sensor.name)
        (folder / "index.part").write_text("\n".join(names), encoding="utf-8")
        (folder / "index.part").replace(folder / _INDEX)
    names = (folder / _INDEX).read_text(encoding="utf-8").splitlines()
    return ScanStore(folder, len(names), tuple(sorted(set(names))), weight)
