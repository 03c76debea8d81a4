"""From a range image to a class and a confidence for every point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bytes, Floats, Ints
from lidar_perception.classes import NAMES
from lidar_perception.compiled import finite_kernel
from lidar_perception.errors import InputError
from lidar_perception.geometry.mounting import Mounting, levelled
from lidar_perception.geometry.range_image import RangeImage
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import Bundle, load_bundle
from lidar_perception.segmentation import features
from lidar_perception.settings import Settings
from lidar_perception.sweep import Sweep

TASK = "segmentation"
ROW_MULTIPLE, COLUMN_MULTIPLE = 8, 16
WRAP_COLUMNS = 32
_F = np.float32


class Logits(NamedTuple):
    """Class scores as (classes, rows, columns), whose column 0 is the range image's column `first`.

    They may reach past the image, or cover only a part of it.
    """

    values: Floats
    first: int = 0


@dataclass(frozen=True)
class Segmentation:
    """`label` and `confidence` are per point. `logits` are for `class_ids`, and last until the next sweep."""

    label: Bytes
    confidence: Floats
    logits: Logits
    class_ids: Bytes


class Segmenter:
    def __init__(self, settings: Settings) -> None:
        self.bundle = load_bundle(settings.model, task=TASK, default="lilanet")
        self._class_ids = _class_ids(self.bundle)
        self.network = open_network(self.bundle, settings.inference)

    def segment(self, sweep: Sweep, image: RangeImage, mounting: Mounting) -> Segmentation:
        batch, left = network_input(planes_of(sweep, image, mounting), cyclic=image.sensor.full_circle)
        logits = Logits(np.require(self.network({"features": batch})["logits"][0], np.float32, ["C", "W"]), -left)
        return Segmentation(*label_points(logits, self._class_ids, image), logits, self._class_ids)


def planes_of(sweep: Sweep, image: RangeImage, mounting: Mounting) -> Floats:
    intensity = features.relative_intensity(sweep.intensity, image.point)
    return features.gather_planes(image.point, levelled(sweep.xyz, mounting), image.range_m, intensity)


def network_input(planes: Floats, *, cyclic: bool) -> tuple[Floats, int]:
    """A batch of one, padded to the network's strides, and the column at which the image starts in it.

    A full circle is continued past both ends, so that objects on the seam are seen whole.
    """
    rows, columns = planes.shape[1:]
    left = min(WRAP_COLUMNS, columns) if cyclic else 0
    height, width = rows + -rows % ROW_MULTIPLE, columns + 2 * left + -(columns + 2 * left) % COLUMN_MULTIPLE
    padded = np.empty((len(features.CHANNELS), height, width), np.float32)
    padded[:, rows:] = padded[..., columns + 2 * left :] = 0
    features.write_features(planes, padded, left)
    padded[..., :left] = padded[..., columns : columns + left]
    padded[..., columns + left : columns + 2 * left] = padded[..., left : 2 * left]
    return padded[None], left


def _class_ids(bundle: Bundle) -> Bytes:
    unknown = [name for name in bundle.metadata.classes if name not in NAMES]
    if unknown or bundle.metadata.input.get("version") != features.VERSION:
        what = f"the class '{unknown[0]}'" if unknown else "an input definition"
        raise InputError(f"{bundle.folder} uses {what} that this release does not know. Upgrade lidar_perception.")
    return np.array([NAMES.index(name) for name in bundle.metadata.classes], np.uint8)


@finite_kernel
def exp_of_negative(value: np.float32) -> np.float32:
    """exp(value) for value <= 0, within 0.0001, in a form that vectorises."""
    x = max(value, _F(-20)) * _F(1 / 32)
    power = _F(1) + x * (_F(1) + x * (_F(1 / 2) + x * _F(1 / 6)))
    for _ in range(5):
        power *= power
    return power


def label_points(logits: Logits, class_ids: Bytes, image: RangeImage) -> tuple[Bytes, Floats]:
    rows, columns = image.point.shape
    return _label_points(logits.values, -logits.first, rows, columns, class_ids, image.pixel)


@finite_kernel
def _label_points(
    logits: Floats, left: int, rows: int, columns: int, class_ids: Bytes, pixel: Ints
) -> tuple[Bytes, Floats]:
    classes = len(logits)
    best, total = np.zeros(rows * columns, np.int32), np.zeros(rows * columns, np.float32)
    for row in range(rows):
        top, winner, mass = logits[0, row, left:].copy(), best[row * columns :], total[row * columns :]
        for k in range(1, classes):
            line = logits[k, row, left:]
            for c in range(columns):
                winner[c] = k if line[c] > top[c] else winner[c]
                top[c] = max(top[c], line[c])
        for k in range(classes):
            line = logits[k, row, left:]
            for c in range(columns):
                mass[c] += exp_of_negative(line[c] - top[c])
    label, confidence = np.zeros(len(pixel), np.uint8), np.zeros(len(pixel), np.float32)
    for i in range(len(pixel)):
        if pixel[i] >= 0:
            label[i], confidence[i] = class_ids[best[pixel[i]]], min(_F(1) / total[pixel[i]], _F(1))
    return label, confidence
