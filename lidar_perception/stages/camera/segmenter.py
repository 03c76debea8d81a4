"""From an image to a class and a confidence for its pixels."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, PositiveInt

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.classes import LEAF_NAMES
from lidar_perception.core.documents import suggestion, validated
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import METADATA_FILE, Bundle, Metadata, load_bundle
from lidar_perception.io.decoders.video import MAX_PIXELS
from lidar_perception.kernels.approximations import exp_of_negative
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.camera.label_sets import CITYSCAPES, IDS_BY_NAME
from lidar_perception.stages.camera.sizing import IMAGENET_MEAN, IMAGENET_STD, as_batch, fitting_size, resized

TASK = "camera"
STRONG_TASK = "strong camera"
UNSTATED_CONFIDENCE = 230  # Of 255, for labels that come without one.
_FEWEST_BANDS = 2  # Cropping leaves an image at least so many bands, each `multiple` rows high.


class LabelImage(NamedTuple):
    """A class and a confidence from 0 to 255 for each pixel. Both cover the whole image, at any resolution."""

    label: Bytes
    confidence: Bytes


class Segments(Protocol):
    """Anything that labels images. It gains nothing from an image with more than `pixels`."""

    pixels: int

    def segment(self, rgb: Bytes, above: float = 0.0) -> LabelImage:
        """The image's labels. The share `above` of the rows, from the top, may be left at 0."""

    def close(self) -> None:
        """Release the network."""


class ImageInput(BaseModel):
    """A bundle's `input`. The image is RGB from 0 to 1, scaled to `size` or else to about `pixels`.

    With `crop`, the network does without the rows above the LiDAR's highest beam.
    """

    version: int = Field(default=1, ge=1, le=1)
    name: str = "image"
    size: tuple[PositiveInt, PositiveInt] | None = None
    pixels: PositiveInt = 1024 * 512
    multiple: PositiveInt = 32
    crop: bool = False
    mean: tuple[float, float, float] = IMAGENET_MEAN
    std: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = IMAGENET_STD

    def batch(self, rgb: Bytes) -> Floats:
        """The whole image as the network takes it."""
        return as_batch(self.scaled(rgb), self.mean, self.std)

    def scaled(self, rgb: Bytes) -> Bytes:
        """The image at the network's size."""
        return resized(rgb, self.size or fitting_size(rgb, self.pixels, self.multiple))

    def cropped_rows(self, height: int, above: float) -> int:
        """How many rows the network does without, of a scaled image that has no points in the top share `above`."""
        if not self.crop or self.size:
            return 0
        bands = height // self.multiple
        return self.multiple * max(min(int(above * bands), bands - _FEWEST_BANDS), 0)


class ImageSegmenter:
    """Labels images with the network that the setting camera.model names. One thread at a time may call it."""

    def __init__(self, settings: Settings) -> None:
        model = settings.camera.model
        inference = settings.inference
        if model.lower().endswith(".onnx"):
            if inference.backend == "tensorrt" or inference.precision == "int8":
                raise InputError(
                    f"{model} has no calibration, which TensorRT and INT8 need. "
                    "Set the back end and the precision to auto, or make a bundle of it as docs/cameras.md shows."
                )
            self.bundle = _cityscapes_bundle(Path(model).expanduser())
        else:
            self.bundle = load_bundle(model, task=TASK, default="camera", commercial=settings.commercial)
        self._input = validated(self.bundle.metadata.input, ImageInput, str(self.bundle.folder / METADATA_FILE))
        self._class_ids = class_ids(self.bundle)
        self.network = open_network(self.bundle, inference)
        self.pixels = MAX_PIXELS if self._input.size else self._input.pixels

    def segment(self, rgb: Bytes, above: float = 0.0) -> LabelImage:
        """The image's labels. The share `above` of the rows, from the top, may be left at 0."""
        scaled = self._input.scaled(rgb)
        cut = self._input.cropped_rows(len(scaled), above)
        batch = as_batch(scaled[cut:], self._input.mean, self._input.std)
        try:
            outputs = self.network({self._input.name: batch})
        except RuntimeError as error:
            raise InputError(
                f"{self.bundle.graph} fails on an image. Export it with one input of (1, 3, height, width) floats."
            ) from error
        found = label_image(outputs, self._class_ids)
        rows, columns = found.label.shape
        blank = np.zeros((cut * rows // (len(scaled) - cut), columns), np.uint8)
        return LabelImage(*(np.concatenate([blank, plane]) for plane in found))

    def close(self) -> None:
        """Release the network."""
        self.network.close()


class BlindSegmenter:
    """A segmenter that finds nothing, which is enough to check a camera's calibration and timing."""

    pixels = 1

    def segment(self, rgb: Bytes, above: float = 0.0) -> LabelImage:
        """One unlabeled pixel."""
        return LabelImage(*np.zeros((2, 1, 1), np.uint8))

    def close(self) -> None:
        """Do nothing, since there is no network."""


def class_ids(bundle: Bundle) -> Bytes:
    """Our id for each of a bundle's classes, which may have our names or Cityscapes'."""
    names = [name.lower().replace(" ", "_") for name in bundle.metadata.classes]
    for name in names:
        if name not in IDS_BY_NAME:
            raise InputError(f"{bundle.folder} has the unknown class '{name}'. {suggestion(name, IDS_BY_NAME)}")
    return np.array([IDS_BY_NAME[name] for name in names], np.uint8)


def label_image(outputs: Mapping[str, Array], ids: Bytes) -> LabelImage:
    """The label image in a network's first output. `ids` has our id for each of its classes.

    The output may be logits or probabilities of (1, classes, height, width), or a class for each pixel.
    """
    output = np.squeeze(next(iter(outputs.values())))
    if output.ndim == 2:
        is_class = (output >= 0) & (output < len(ids))
        ids_or_unlabeled = np.append(ids, np.uint8(0))
        label = ids_or_unlabeled[np.where(is_class, output, -1).astype(int)]
        return LabelImage(label, np.full_like(label, UNSTATED_CONFIDENCE))
    if output.ndim != 3 or len(output) != len(ids):
        raise InputError(
            f"The camera model's output has the shape {output.shape}, not {len(ids)} classes by height by width. "
            "Export it so, or put it in a bundle that names its classes."
        )
    if _are_probabilities(output):
        output = np.log(output + 1e-9)
    logits = np.require(output, np.float32, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])
    return LabelImage(*_likeliest(logits, ids, len(LEAF_NAMES)))


def _are_probabilities(output: Array) -> bool:
    some = output[:, ::8, ::8]
    return bool(some.min() >= 0 and np.allclose(some.sum(axis=0), 1, atol=0.02))


@finite_kernel
def _likeliest(logits: Floats, ids: Bytes, labels: int) -> tuple[Bytes, Bytes]:
    """Each pixel's likeliest label and its softmax. Classes that share one of our ids add their probabilities.

    It works on one row at a time, with the columns as the inner loop, so that every step vectorises.
    """
    classes, rows, columns = logits.shape
    label = np.zeros((rows, columns), np.uint8)
    confidence = np.empty((rows, columns), np.uint8)
    for row in range(rows):
        top_logit = logits[0, row].copy()
        for k in range(1, classes):
            for c in range(columns):
                top_logit[c] = max(top_logit[c], logits[k, row, c])

        mass = np.zeros((labels, columns), np.float32)
        for k in range(classes):
            line = logits[k, row]
            ours = mass[ids[k]]
            for c in range(columns):
                ours[c] += exp_of_negative(line[c] - top_logit[c])

        top_mass = np.zeros(columns, np.float32)
        total = np.zeros(columns, np.float32)
        for k in range(labels):
            for c in range(columns):
                own = mass[k, c]
                label[row, c] = k if own > top_mass[c] else label[row, c]
                top_mass[c] = max(top_mass[c], own)
                total[c] += own
        for c in range(columns):
            confidence[row, c] = 255 * top_mass[c] / total[c] + 0.5
    return label, confidence


@dataclass(frozen=True)
class _LoneGraph(Bundle):
    """A bundle that is only an ONNX file, which stands in place of its folder."""

    @property
    def graph(self) -> Path:
        return self.folder


def _cityscapes_bundle(file: Path) -> Bundle:
    """A bundle for a bare ONNX file, which is taken to have Cityscapes' classes."""
    from lidar_perception.inference.graphs import read_graph  # onnx loads slowly.

    if not file.is_file():
        raise InputError(f"The camera model {file} does not exist. Check the path.")
    graph = read_graph(file).graph
    weights = {weight.name for weight in graph.initializer}
    ports = [port for port in graph.input if port.name not in weights]
    shape = [axis.dim_value for port in ports for axis in port.type.tensor_type.shape.dim]  # A free axis has 0.
    if len(ports) != 1 or len(shape) != 4 or shape[1] not in (0, 3):
        raise InputError(f"{file} does not take one image. Export it with one input of (1, 3, height, width) floats.")
    height, width = shape[2:]
    image = ImageInput(name=ports[0].name, size=(width, height) if min(height, width) > 0 else None)
    return _LoneGraph(file, Metadata(task=TASK, classes=tuple(CITYSCAPES), input=image.model_dump(mode="json")))
