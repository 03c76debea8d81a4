"""A bundle's trainable weights, from which `train --init` can start."""

from collections.abc import Mapping
from pathlib import Path
from typing import cast
from zipfile import BadZipFile

import numpy as np
import torch

from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.training.segmentation.network import (
    Network,
    ViewFromAbove,
    build_network,
    split_into_bands,
)
from lidar_perception.stages.segmentation import above, pillars
from lidar_perception.stages.segmentation.segmenter import image_channels, takes_pillars

WEIGHTS_FILE = "weights.npz"


def network_of(metadata: Metadata, weights: Mapping[str, torch.Tensor]) -> Network:
    """The network that `metadata` describes, with these weights."""
    channels = pillars.CHANNELS if takes_pillars(metadata) else image_channels(metadata)
    network = build_network(str(metadata.input["network"]), len(channels), len(metadata.classes))
    split_into_bands(network, bands_of(metadata))
    if above.share_of(metadata):
        network.above = ViewFromAbove(len(metadata.classes))
    network.load_state_dict(weights)
    return network


def bands_of(metadata: Metadata) -> int:
    """The number of bands in a network's semi-local convolutions. A plain network has one."""
    return cast(int, metadata.input.get("semi_local", 1))


def save_weights(network: Network, folder: Path) -> None:
    """Write the weights into a bundle's folder, the kernels in half precision, which is plenty to start from."""
    arrays = {name: (each.half() if each.dim() == 4 else each).numpy() for name, each in network.state_dict().items()}
    np.savez(folder / WEIGHTS_FILE, **arrays)


def load_weights(folder: Path) -> dict[str, torch.Tensor]:
    """The weights that `save_weights` wrote into a bundle's folder."""
    try:
        with np.load(folder / WEIGHTS_FILE, allow_pickle=False) as arrays:
            return {name: torch.from_numpy(array) for name, array in arrays.items()}
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"{folder / WEIGHTS_FILE} is missing or damaged. Pass the run, or export it again.") from error
