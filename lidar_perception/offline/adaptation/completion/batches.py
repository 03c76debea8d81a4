"""Crops with places to complete, from the labelled source or from the unlabelled target."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import named_sensor
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.completion.queries import OWN_BODY_M, places_in, queries_of
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.views import WITHOUT_ODOMETRY
from lidar_perception.offline.training.segmentation import batches
from lidar_perception.offline.training.segmentation.augmentation import change_beams
from lidar_perception.offline.training.segmentation.datasets import scan_of
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans
from lidar_perception.offline.training.segmentation.targets import codes_of
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.planes import RANGE
from lidar_perception.stages.segmentation.segmenter import ROW_MULTIPLE

# The margins beside a crop, as in `Batches`.
_NEIGHBOUR_COLUMNS = 16
_CONTEXT_COLUMNS = 56
_FEWEST_ROWS = 16


class CompletionBatches(batches.Batches):
    """Batches of crops, each with places that the network must tell to be free or occupied.

    Its recipe must leave the beams alone: they are changed here, after all of them have shown their places.
    """

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        """Features, target codes, and the fields of `Queries`, whose anchors are (crop, row, column)."""
        rng = self._generator(step)
        inputs = np.zeros((self._crops, self._channels, batches.ROWS, self._columns), np.float32)
        codes = np.zeros((self._crops, batches.ROWS, self._columns), np.int32)
        filled_rows = np.zeros(self._crops, int)
        parts = []
        anchor_count = 0
        while filled_rows.min() <= batches.ROWS - _FEWEST_ROWS:
            whole = self._draw(rng, self._columns + 2 * _NEIGHBOUR_COLUMNS, _CONTEXT_COLUMNS)
            places = places_in(_inner(whole), rng)
            seen, channels = self._with_features(change_beams(whole, rng), batches.ROWS - filled_rows.min(), rng)

            # Scans with few beams are stacked, each into the fullest crop that has room for it.
            rows = channels.shape[1]
            crop = int(np.where(filled_rows + rows <= batches.ROWS, filled_rows, -1).argmax())
            top = filled_rows[crop]
            inputs[crop, :, top : top + rows] = channels
            codes[crop, top : top + rows] = codes_of(seen.planes)
            filled_rows[crop] += math.ceil(rows / ROW_MULTIPLE) * ROW_MULTIPLE

            queries = queries_of(places, seen, rng)
            anchors = np.insert(queries.anchors + np.array([top, 0]), 0, crop, axis=1)
            parts.append(queries._replace(anchors=anchors, supports=queries.supports + anchor_count))
            anchor_count += len(anchors)
        return inputs, codes, *(np.concatenate(field) for field in zip(*parts, strict=True))

    def _with_features(self, scan: Scan, most_rows: int, rng: np.random.Generator) -> tuple[Scan, Array]:
        """The scan and its input channels, both without the margins and cut around a row with returns."""
        scan = replace(scan, planes=np.ascontiguousarray(scan.planes))
        channels = np.empty((self._channels, *scan.planes.shape[1:]), np.float32)
        features.write_features(scan.planes[:ALLOWED], channels, 0, street=scan.street)
        scan = _inner(scan)
        channels = _without_margins(channels)
        rows = min(channels.shape[1], most_rows)
        labelled_rows = np.flatnonzero(scan.planes[ALLOWED].any(axis=1))
        chosen_row = rng.choice(labelled_rows) if len(labelled_rows) else 0
        top = np.clip(chosen_row - 2 * rows // 3, 0, channels.shape[1] - rows)
        return scan.rows(slice(top, top + rows)), channels[:, top : top + rows]


def _without_margins(planes: Array) -> Array:
    margin = _NEIGHBOUR_COLUMNS + _CONTEXT_COLUMNS
    return planes[..., margin:-margin]


def _inner(scan: Scan) -> Scan:
    return replace(scan, planes=_without_margins(scan.planes))


def store_target(options: SensorOptions, cache: Path) -> ScanStore:
    """The target's sweeps as scans in which each return may be of any class, whatever labels the recordings hold."""
    sensor = named_sensor(options.sensor)
    reading = f"unlabelled, prepared {options.target_topic} {sensor!r} "
    stored = [
        store_scans(_unlabelled_scans(path, options.target_topic, sensor), cache, reading + fingerprint(path))
        for path in options.targets
    ]
    store = ScanStore(stored, 1)
    if store.count == 0:
        raise InputError(f"The target has no return beyond {OWN_BODY_M} m. Check its topic, and that it is in metres.")
    return store


def _unlabelled_scans(path: Path, topic: str | None, sensor: Sensor | None) -> Iterator[tuple[Scan, str]]:
    """Each sweep's scan with its sensor's name. Sweeps that show nothing but the vehicle are left out."""
    any_class = np.full((1, 1), bits(Label.ANYTHING), np.float32)
    preprocessor = Preprocessor(WITHOUT_ODOMETRY, sensor=sensor)
    with open_recording(path, lidar_topic=topic) as recording:
        for sweep in track(recording.sweeps(), f"Reading {path}", recording.sweep_count):
            if not sweep.valid.any():
                continue
            prepared = preprocessor.prepare(sweep, recording.motion)
            unlabelled = replace(prepared.sweep, label=np.zeros(len(sweep), np.uint8))
            scan = scan_of(unlabelled, prepared.image, prepared.mounting, any_class)
            scan.planes[ALLOWED] *= scan.planes[RANGE] > OWN_BODY_M
            if scan.planes[ALLOWED].any():
                yield scan, prepared.image.sensor.name
        recording.log_warnings()
