"""Random crops for training. Half of them lie about a class drawn at random, so that rare classes are seen."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.offline.training.camera.examples import COUNTING_STRIDE, Example, class_counts, resized_labels
from lidar_perception.offline.training.camera.merged_classes import TAUGHT_IDS
from lidar_perception.offline.training.camera.networks import Edges
from lidar_perception.offline.training.camera.pasting import CutOuts
from lidar_perception.stages.camera.sizing import as_batch, resized

_PIXELS_PER_CELL = 4  # The networks learn from a label for each cell of this side.
_CELLS_PER_PATCH = 4
_SMALL_PIXELS = 576 * 176  # The small network sees images of about this area.
_SMALL_CROP = (256, 144)  # Width and height.
_CROP_PATCHES = (20, 16)  # Width and height.
_ZOOM_OCTAVES = (-0.35, 0.5)
_PASTED_PER_CROP = 1.2  # On average.
_ANYWHERE_SHARE = 0.5  # Of the crops, which seek no class.
_CENTRES = ((0, 0.3), (1, 0.9))  # The least and the greatest centre of those, as shares of width and height.
_JITTER_SHARE = 0.06  # Of the image's sides, by which a crop misses the pixel that it sought.


class Crops:
    """A source of training batches. A subclass says what a crop is."""

    def __init__(self, examples: Sequence[Example]) -> None:
        self.examples = examples
        self.counts = class_counts(examples)

    def batch(self, size: int, rng: np.random.Generator) -> list[Tensor]:
        """The network's inputs and then the labels, for `size` crops."""
        crops = [self.crop(*self._spot(rng), rng) for _ in range(size)]
        *inputs, labels = zip(*crops, strict=True)
        stacked = [torch.from_numpy(np.stack(parts)).permute(0, 3, 1, 2) for parts in inputs]
        return [*stacked, torch.from_numpy(np.stack(labels)).long()]

    def crop(self, index: int, centre: Array, rng: np.random.Generator) -> tuple[Array, ...]:
        """The network's inputs with their channels last, and then a label for each cell, about `centre`."""
        raise NotImplementedError

    def _spot(self, rng: np.random.Generator) -> tuple[int, Array]:
        """An example's index, and a place in it as shares of its width and height."""
        if rng.random() < _ANYWHERE_SHARE:
            return int(rng.integers(len(self.examples))), rng.uniform(*_CENTRES)
        wanted = rng.choice(np.flatnonzero(self.counts.any(axis=0)))
        weights = np.sqrt(self.counts[:, wanted])
        index = int(rng.choice(len(weights), p=weights / weights.sum()))
        label = self.examples[index].label[::COUNTING_STRIDE, ::COUNTING_STRIDE]
        pixel = rng.choice(np.argwhere(label == TAUGHT_IDS[wanted]))
        place = (pixel / label.shape)[::-1]
        return index, place + rng.uniform(-_JITTER_SHARE, _JITTER_SHARE, 2)


class ImageCrops(Crops):
    """Crops for the small network: scaled, mirrored and recoloured as by another camera, with people pasted in."""

    def __init__(self, examples: Sequence[Example]) -> None:
        super().__init__(examples)
        self._cut_outs = CutOuts(examples)

    def crop(self, index: int, centre: Array, rng: np.random.Generator) -> tuple[Array, ...]:
        """The normalised image about `centre`, and its labels."""
        rgb, label = self.examples[index]
        size = np.array(label.shape[::-1])
        zoom = np.sqrt(_SMALL_PIXELS / label.size) * 2 ** rng.uniform(*_ZOOM_OCTAVES)
        span = np.minimum(np.round(np.array(_SMALL_CROP) / zoom).astype(int), size)
        window = _window(centre, span, size)
        direction = rng.choice([1, -1])
        image = np.ascontiguousarray(resized(rgb[window], _SMALL_CROP)[:, ::direction])
        label = resized_labels(label[window][:, ::direction], _SMALL_CROP)
        for _ in range(rng.poisson(_PASTED_PER_CROP)):
            self._cut_outs.paste(image, label, rng)
        normalised = as_batch(_recoloured(image, rng))[0]
        cells = (_SMALL_CROP[0] // _PIXELS_PER_CELL, _SMALL_CROP[1] // _PIXELS_PER_CELL)
        return normalised.transpose(1, 2, 0), resized_labels(label, cells)


class _Features(NamedTuple):
    """What the two frozen networks make of one example, with the channels last."""

    edges: Array
    patches: Array
    label: Bytes


class FeatureCrops(Crops):
    """Crops for the strong model's head. They are cut from features, so the frozen networks see each example once."""

    def __init__(self, examples: Sequence[Example], patches_of: Callable[[Bytes], Array], edges: Edges) -> None:
        super().__init__(examples)
        self._features = [_features(example, patches_of, edges) for example in examples]
        sizes = [features.patches.shape[1::-1] for features in self._features]
        self._span = np.min([_CROP_PATCHES, *sizes], axis=0)

    def crop(self, index: int, centre: Array, rng: np.random.Generator) -> tuple[Array, ...]:
        """The edges and the patches about `centre`, and their labels."""
        edges, patches, label = self._features[index]
        window = _window(centre, self._span, np.array(patches.shape[1::-1]))
        cells = tuple(slice(_CELLS_PER_PATCH * part.start, _CELLS_PER_PATCH * part.stop) for part in window)
        direction = rng.choice([1, -1])
        return edges[cells][:, ::direction], patches[window][:, ::direction], label[cells][:, ::direction]


def _features(example: Example, patches_of: Callable[[Bytes], Array], edges: Edges) -> _Features:
    patches = np.ascontiguousarray(patches_of(example.rgb).transpose(1, 2, 0))
    rows = _CELLS_PER_PATCH * patches.shape[0]
    columns = _CELLS_PER_PATCH * patches.shape[1]
    scaled = resized(example.rgb, (_PIXELS_PER_CELL * columns, _PIXELS_PER_CELL * rows))
    image = torch.from_numpy(as_batch(scaled)).contiguous(memory_format=torch.channels_last)
    with torch.no_grad():
        seen = edges(image)[0].permute(1, 2, 0).half().numpy()
    return _Features(seen, patches, resized_labels(example.label, (columns, rows)))


def _window(centre: Array, span: Array, size: Array) -> tuple[slice, slice]:
    """The rows and columns of a window of `span`, as near to `centre` as an image of `size` allows."""
    left, top = np.clip(centre * size - span / 2, 0, size - span).round().astype(int)
    return slice(top, top + span[1]), slice(left, left + span[0])


def _recoloured(rgb: Bytes, rng: np.random.Generator) -> Bytes:
    """The image with random saturation, white balance, exposure, haze and gamma. One in twenty turns grey."""
    saturation = rng.uniform(0.4, 1.25) if rng.random() < 0.95 else 0
    white_balance = rng.uniform(0.92, 1.08, (3, 1))
    exposure = rng.uniform(0.7, 1.2)
    haze = rng.uniform(0, 0.15)
    gamma = 2 ** rng.uniform(-0.6, 0.4)
    mix = (saturation * np.eye(3) + (1 - saturation) / 3) * white_balance * exposure
    curve = 255 * (haze + (1 - haze) * np.linspace(0, 1, 256) ** gamma)
    return np.asarray(cv2.LUT(cv2.transform(rgb, mix), curve.astype(np.uint8)), np.uint8)
