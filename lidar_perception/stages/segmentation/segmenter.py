"""From a range image to a class and a confidence for every point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import PARENT_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings, SegmentationSettings, Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import Bundle, Metadata, is_accurate, load_bundle
from lidar_perception.kernels.approximations import exp_of_negative
from lidar_perception.kernels.jit import default_threads, finite_kernel, in_parallel
from lidar_perception.kernels.simd import SIMD_WIDTH, where
from lidar_perception.kernels.simd_memory import load, load_within, new_vectors, store, store_within
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation import features, pillars
from lidar_perception.stages.segmentation.ensemble import ensemble_logits
from lidar_perception.stages.segmentation.hidden import far_image
from lidar_perception.stages.segmentation.parents import Parents
from lidar_perception.stages.segmentation.planes import gather_planes, relative_intensity

TASK = "segmentation"
ROW_MULTIPLE, COLUMN_MULTIPLE = 8, 16
WRAP_COLUMNS = 32


class Logits(NamedTuple):
    """Class scores as (classes, rows, columns), whose column 0 is the range image's column `first`.

    They may reach past the image, or cover only a part of it.
    """

    values: Floats
    first: int = 0


@dataclass(frozen=True)
class Segmentation:
    """`label` and `confidence` are per point. `logits` are for `class_ids`.

    `scores` are the network's own outputs, before any caution, and `rescored` labels the sweep from other such.
    `others` go with the range image's.
    """

    label: Bytes
    confidence: Floats
    logits: Logits
    class_ids: Bytes
    classes: ClassMap
    scores: Logits
    rescored: Callable[[Logits], "Segmentation"]
    others: tuple["Segmentation", ...] = ()

    @property
    def kinds(self) -> Bytes:
        """For each of `class_ids`, the class of ours that holds it."""
        return self.classes.kinds[self.class_ids]


class PointClassifier:
    """All around the network. `infer` takes its inputs, in order, to a batch of logits."""

    def __init__(self, metadata: Metadata, infer: Callable[..., Array], threads: int = 1) -> None:
        self.classes, self._infer, self._threads = ClassMap(metadata.own_classes), infer, threads
        self._class_ids = self.classes.ids_of(metadata.classes)
        leaves = len(metadata.own_classes) or sum(name not in PARENT_CLASSES for name in metadata.classes)
        self._parents = Parents(self.classes, self._class_ids, leaves)
        self._wrap = cast(int, metadata.input.get("wrap_columns", WRAP_COLUMNS))
        self._channels = len(image_channels(metadata))
        self._on_pillars = takes_pillars(metadata)

    def segment(
        self, sweep: Sweep, image: RangeImage, mounting: Mounting, settings: SegmentationSettings
    ) -> Segmentation:
        others = tuple(self.segment(sweep, *view, settings) for view in image.others)
        apart = [(view[0].pixel >= 0, other) for view, other in zip(image.others, others, strict=True)]
        if settings.second_pass and ((far := far_image(image)).pixel >= 0).any():
            scores = self._logits(planes_of(sweep, far, mounting, self._threads), far)
            apart.append((far.pixel >= 0, self._decide(scores, far, settings.caution, [], ())))
        scores = self._logits(planes_of(sweep, image, mounting, self._threads), image)
        return self._decide(scores, image, settings.caution, apart, others)

    def _decide(
        self,
        scores: Logits,
        image: RangeImage,
        caution: float,
        apart: list[tuple[Bools, Segmentation]],
        others: tuple[Segmentation, ...],
    ) -> Segmentation:
        """`apart` has the points that other passes labelled, and their labels."""
        logits, parents, class_ids = scores, self._parents, self._class_ids
        if not caution and not parents.learned:
            label, confidence = label_points(logits, class_ids, image, self._threads)
        else:
            (rows, columns), class_ids = image.point.shape, parents.class_ids
            probabilities = parents.probabilities(scores.values[:, :rows, -scores.first : columns - scores.first])
            if caution:
                logits = Logits(parents.cautious_logits(probabilities, caution).reshape(-1, rows, columns))
            label = label_points(logits, class_ids, image, self._threads)[0]
            confidence = parents.confidence(probabilities, label, image.pixel)
        for chosen, other in apart:
            label[chosen], confidence[chosen] = other.label[chosen], other.confidence[chosen]
        rescored = partial(self._decide, image=image, caution=caution, apart=apart, others=others)
        return Segmentation(label, confidence, logits, class_ids, self.classes, scores, rescored, others)

    def _logits(self, planes: Floats, image: RangeImage) -> Logits:
        if self._on_pillars:
            return Logits(pillars.pillar_logits(planes, self._infer))
        batch, left = network_input(
            planes, cyclic=image.sensor.full_circle, wrap=self._wrap, channels=self._channels, threads=self._threads
        )
        values = np.require(self._infer(batch)[0], np.float32, ["C", "W"])
        return Logits(values.copy(), -left)


class Segmenter(PointClassifier):
    def __init__(self, settings: Settings, default: str = "lilanet") -> None:
        self.bundle = load_bundle(settings.model, task=TASK, default=default)
        _check_known(self.bundle)
        metadata, threads = self.bundle.metadata, settings.inference.threads or default_threads()
        if takes_pillars(metadata) and settings.inference.backend == "tensorrt":
            raise InputError(f"{self.bundle.folder} is a PiLaNet, which runs on the CPU. Pass --backend auto.")
        on_cpu = InferenceSettings(backend="cpu", threads=threads)
        self.network = open_network(self.bundle, on_cpu if takes_pillars(metadata) else settings.inference)
        names = pillars.Pillars._fields if takes_pillars(metadata) else ("features",)
        super().__init__(metadata, lambda *each: self.network(dict(zip(names, each, strict=True)))["logits"], threads)
        self._second: Segmenter | None = None
        if is_accurate(settings.model):
            self._second = Segmenter(Settings(inference=on_cpu), default=pillars.NETWORK)

    def close(self) -> None:
        self.network.close()
        if self._second:
            self._second.close()

    def _logits(self, planes: Floats, image: RangeImage) -> Logits:
        if self._second is None:
            return super()._logits(planes, image)

        def within_image(member: Segmenter, planes: Floats) -> Floats:
            values, first = PointClassifier._logits(member, planes, image)
            return values[:, : planes.shape[1], -first : planes.shape[2] - first].copy()

        return Logits(ensemble_logits(planes, partial(within_image, self), partial(within_image, self._second)))


def takes_pillars(metadata: Metadata) -> bool:
    return metadata.input.get("network") == pillars.NETWORK


def image_channels(metadata: Metadata) -> tuple[str, ...]:
    return features.CHANNELS_BY_VERSION[cast(int, metadata.input["version"])]


def planes_of(sweep: Sweep, image: RangeImage, mounting: Mounting, threads: int = 1) -> Floats:
    intensity, level = relative_intensity(sweep.intensity, image.point), mounting.cloud_to_level.astype(np.float32)
    return gather_planes(image.point, sweep.xyz, level, image.range_m, intensity, threads)


def network_input(
    planes: Floats, *, cyclic: bool, wrap: int = WRAP_COLUMNS, channels: int = len(features.CHANNELS), threads: int = 1
) -> tuple[Floats, int]:
    """A batch of one, padded to the network's strides, and the column at which the image starts in it.

    A full circle is continued past both ends, so that objects on the seam are seen whole.
    """
    rows, columns = planes.shape[1:]
    left = min(wrap, columns) if cyclic else 0
    height, width = rows + -rows % ROW_MULTIPLE, columns + 2 * left + -(columns + 2 * left) % COLUMN_MULTIPLE
    padded = np.empty((channels, height, width), np.float32)
    padded[:, rows:] = padded[..., columns + 2 * left :] = 0
    features.write_features(planes, padded, left, threads)
    padded[..., :left] = padded[..., columns : columns + left]
    padded[..., columns + left : columns + 2 * left] = padded[..., left : 2 * left]
    return padded[None], left


def _check_known(bundle: Bundle) -> None:
    known = ClassMap(bundle.metadata.own_classes).names.values()
    unknown = [name for name in bundle.metadata.classes if name not in known]
    if unknown or bundle.metadata.input.get("version") not in [*features.CHANNELS_BY_VERSION]:
        what = f"the class '{unknown[0]}'" if unknown else "an input definition"
        raise InputError(f"{bundle.folder} uses {what} that this release does not know. Upgrade lidar_perception.")


def label_points(logits: Logits, class_ids: Bytes, image: RangeImage, threads: int = 1) -> tuple[Bytes, Floats]:
    winner, probability = np.empty((2, *image.point.shape), np.float32)
    in_parallel(
        _label_rows, len(winner), threads, np.ascontiguousarray(logits.values), -logits.first, winner, probability
    )
    return _label_points(winner.ravel(), probability.ravel(), class_ids, image.pixel)


@finite_kernel
def _label_rows(start: int, stop: int, logits: Floats, left: int, winner: Floats, probability: Floats) -> None:
    columns = winner.shape[1]
    parts = -(-columns // SIMD_WIDTH)
    top, best, mass = (
        new_vectors(parts),
        new_vectors(parts),
        new_vectors(parts),
    )
    for row in range(start, stop):
        top.fill(-1e30)
        mass.fill(0)
        for k in range(len(logits)):
            for part in range(len(top)):
                score, leading = load_within(logits, (k, row, left + part * SIMD_WIDTH)), load(top, part)
                store(best, part, where(score > leading, k, load(best, part)))
                store(top, part, max(score, leading))
        for k in range(len(logits)):
            for part in range(len(top)):
                score = load_within(logits, (k, row, left + part * SIMD_WIDTH))
                store(mass, part, load(mass, part) + exp_of_negative(score - load(top, part)))
        for part in range(len(top)):
            store_within(winner, (row, part * SIMD_WIDTH), load(best, part))
            store_within(probability, (row, part * SIMD_WIDTH), min(1 / load(mass, part), 1))


@finite_kernel
def _label_points(winner: Floats, probability: Floats, class_ids: Bytes, pixel: Ints) -> tuple[Bytes, Floats]:
    label, confidence = np.empty(len(pixel), np.uint8), np.empty(len(pixel), np.float32)
    for i in range(len(pixel)):
        seen, place = pixel[i] >= 0, np.uint32(max(pixel[i], 0))
        label[i], confidence[i] = class_ids[np.uint32(winner[place])] * seen, probability[place] * np.float32(seen)
    return label, confidence
