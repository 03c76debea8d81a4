"""What a bundle knows about its own tensors. The FP16 and INT8 graphs and the engines are derived from it."""

import hashlib
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from lidar_perception.core.arrays import Array
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import CALIBRATION_FILE, Bundle, ShapeRange

_FP16_HEADROOM = 8.0  # Values may grow so many times beyond those that calibration saw.
_PATCH_PIXELS = 8
_PATCH_SHARE = 0.95
_NOISE_SHARE = 0.05


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Input(_Record):
    """One input of a graph: its type, its shapes and its values on real data.

    `quantiles` has one row for each channel on axis 1, or one row for the whole input.
    """

    dtype: Literal["float32", "int32", "int64", "uint8"]
    shapes: ShapeRange
    quantiles: tuple[tuple[float, ...], ...] = Field(min_length=1)

    def synthetic(self, shape: tuple[int, ...]) -> Array:
        """Seeded patches and noise, with the values that each channel takes on real data."""
        random = np.random.default_rng(0)
        patch_counts = [math.ceil(size / _PATCH_PIXELS) for size in shape[2:]]
        patches = random.random([*shape[:2], *patch_counts])
        for axis in range(2, len(shape)):
            patches = patches.take(np.arange(shape[axis]) // _PATCH_PIXELS, axis)
        ranks = _PATCH_SHARE * patches + _NOISE_SHARE * random.random(shape)
        for channel, values in enumerate(self.quantiles):
            part = ranks[:, channel] if len(self.quantiles) > 1 else ranks
            part[...] = np.interp(part, np.linspace(0, 1, len(values)), values)
        return ranks.astype(self.dtype)


class Activation(_Record):
    """The range of one tensor in INT8. It saturates at `limit`, and is `signed` if it can be negative."""

    limit: PositiveFloat
    signed: bool


class Calibration(_Record):
    """The content of `calibration.json`. It holds only for the graph whose hash it names.

    `int8_agreement` is the mIoU of INT8's labels against FP32's, on the samples that it was made from.
    """

    format_version: int = Field(default=1, ge=1, le=1)
    graph_sha256: str
    inputs: dict[str, Input]
    largest_activation: float
    int8_agreement: float = 0.0
    int8_by_default: bool = False
    activations: dict[str, Activation]

    @property
    def fits_fp16(self) -> bool:
        """Whether the network's values stay well below FP16's largest."""
        return self.largest_activation * _FP16_HEADROOM < float(np.finfo(np.float16).max)

    @property
    def shapes(self) -> dict[str, ShapeRange]:
        """The range of shapes of each input."""
        return {name: entry.shapes for name, entry in self.inputs.items()}

    def sample(self, shapes: Mapping[str, tuple[int, ...]] | None = None) -> dict[str, Array]:
        """Synthetic inputs, by default of the usual shapes."""
        return {
            name: entry.synthetic(shapes[name] if shapes else entry.shapes.usual) for name, entry in self.inputs.items()
        }


def graph_hash(bundle: Bundle) -> str:
    """The SHA-256 of a bundle's ONNX file."""
    return hashlib.sha256(bundle.graph.read_bytes()).hexdigest()


def read_calibration(bundle: Bundle) -> Calibration:
    """A bundle's calibration. One that is missing or was made for another graph raises an InputError."""
    path = bundle.folder / CALIBRATION_FILE
    if not path.is_file():
        raise InputError(f"{bundle.folder} has no {CALIBRATION_FILE} for TensorRT and INT8. Export the model again.")
    calibration = read_document(path, Calibration)
    if calibration.graph_sha256 != graph_hash(bundle):
        raise InputError(f"{path} was made for another {bundle.graph.name}. Export the model again.")
    return calibration
