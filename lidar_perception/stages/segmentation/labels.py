"""A network's class scores for a range image, and the labels that they give its points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.class_map import ClassMap
from lidar_perception.kernels.approximations import exp_of_negative
from lidar_perception.kernels.jit import finite_kernel, in_parallel
from lidar_perception.kernels.simd import SIMD_WIDTH, where
from lidar_perception.kernels.simd_memory import load, load_within, new_vectors, store, store_within
from lidar_perception.stages.range_image import RangeImage


class Logits(NamedTuple):
    """Class scores as (classes, rows, columns), whose column 0 is the range image's column `first`.

    They may reach past the image, or cover only a part of it.
    """

    values: Floats
    first: int = 0


@dataclass(frozen=True)
class Segmentation:
    """A sweep's label and confidence for each point, with the scores that they were decided from."""

    label: Bytes
    confidence: Floats
    logits: Logits  # One plane for each of `class_ids`.
    class_ids: Bytes
    classes: ClassMap
    scores: Logits  # The network's own outputs, before any caution.
    rescored: Callable[[Logits], "Segmentation"]  # Labels the same sweep from other such outputs.
    others: tuple["Segmentation", ...] = ()  # One for each of the range image's `others`.
    unfamiliarity: float | None = None  # Above 1, the sweep is unlike the training data. None if it was not judged.

    @property
    def kinds(self) -> Bytes:
        """For each of `class_ids`, the class of ours that holds it."""
        return self.classes.kinds[self.class_ids]


def within_image(logits: Logits, shape: tuple[int, ...]) -> Floats:
    """A view of the scores that lie on an image of (rows, columns). They must cover all of it."""
    rows, columns = shape
    return logits.values[:, :rows, -logits.first : columns - logits.first]


def label_points(logits: Logits, class_ids: Bytes, image: RangeImage, threads: int = 1) -> tuple[Bytes, Floats]:
    """Each point's likeliest class and its probability. A point without a pixel gets 0 for both."""
    winner, probability = np.empty((2, *image.point.shape), np.float32)
    values = np.ascontiguousarray(logits.values)
    in_parallel(_label_rows, len(winner), threads, values, -logits.first, winner, probability)
    return _label_points(winner.ravel(), probability.ravel(), class_ids, image.pixel)


@finite_kernel
def _label_rows(start: int, stop: int, logits: Floats, left: int, winner: Floats, probability: Floats) -> None:
    """Each pixel's best class and its softmax. A whole row goes class by class, so that memory is read in order."""
    parts = -(-winner.shape[1] // SIMD_WIDTH)
    top = new_vectors(parts)
    best = new_vectors(parts)
    mass = new_vectors(parts)
    for row in range(start, stop):
        top.fill(-1e30)
        mass.fill(0)
        for k in range(len(logits)):
            for part in range(len(top)):
                score = load_within(logits, (k, row, left + part * SIMD_WIDTH))
                leading = load(top, part)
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
    """Hand each pixel's result to its points. Multiplying by `seen` spares a branch that cannot be predicted."""
    label = np.empty(len(pixel), np.uint8)
    confidence = np.empty(len(pixel), np.float32)
    for i in range(len(pixel)):
        seen = pixel[i] >= 0
        place = np.uint32(max(pixel[i], 0))
        label[i] = class_ids[np.uint32(winner[place])] * seen
        confidence[i] = probability[place] * np.float32(seen)
    return label, confidence
