"""A training run's state on disk: tensors and plain values only, so loading it runs no code."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from lidar_perception.classes import LIDAR_CLASSES
from lidar_perception.errors import InputError
from lidar_perception.io.output_folder import replacing
from lidar_perception.segmentation import features
from lidar_perception.training.segmentation.network import CompactLiLaNet

CHECKPOINT_FILE = "checkpoint.pt"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """`recipe` and `metadata` are JSON. `samples` are training inputs, on which export calibrates INT8."""

    step: int
    recipe: str
    metadata: str
    widths: list[int]
    weights: dict[str, torch.Tensor]
    optimiser: list[dict[str, Any]]
    samples: torch.Tensor

    def network(self) -> CompactLiLaNet:
        network = CompactLiLaNet(len(features.CHANNELS), len(LIDAR_CLASSES), self.widths)
        network.load_state_dict(self.weights)
        return network

    def save(self, folder: Path) -> None:
        with replacing(folder / CHECKPOINT_FILE) as scratch, scratch.open("wb") as file:
            torch.save({"format_version": _FORMAT_VERSION, **vars(self)}, file)


def load_checkpoint(path: Path) -> Checkpoint:
    """Open a checkpoint, given as the file or as its run's folder."""
    file = path / CHECKPOINT_FILE if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{file} does not exist. Pass the folder that `train --out` wrote.")
    try:
        content = torch.load(file, map_location="cpu", weights_only=True)
        version = content.pop("format_version")
        if version == _FORMAT_VERSION:
            return Checkpoint(**content)
    except Exception as error:  # Foreign and damaged files fail in many ways.
        raise InputError(f"{file} is not a LiLaNet checkpoint. Pass the folder that `train --out` wrote.") from error
    raise InputError(f"{file} has format version {version}, which this release does not know. Upgrade the package.")
