"""What the large networks make of each image, on disk, since that costs far more than training on it."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.io.output_folder import replacing
from lidar_perception.offline.training.camera import detr, dinov2

_Network = Callable[[Bytes], Array]


def cached_patches(folder: Path, threads: int) -> _Network:
    """A function that gives DINOv2's features of an image, and keeps them in `folder`."""
    return _cached(folder, (dinov2.NAME, dinov2.PATCHES, dinov2.LAYERS), lambda: dinov2.Backbone(threads))


def cached_detections(folder: Path, threads: int) -> _Network:
    """A function that gives DETR's boxes in an image, and keeps them in `folder`."""
    return _cached(folder, (detr.NAME, detr.PIXELS), lambda: detr.Detector(threads))


def _cached(folder: Path, recipe: tuple[object, ...], open_network: Callable[[], _Network]) -> _Network:
    """A function that gives the network's output in float16. The network is opened only for an image that is new."""
    folder.mkdir(parents=True, exist_ok=True)
    network = cache(open_network)

    def output(rgb: Bytes) -> Array:
        identity = hashlib.sha256(repr((*recipe, rgb.shape)).encode() + rgb.tobytes())
        file = folder / f"{identity.hexdigest()[:32]}.npy"
        if not file.is_file():
            with replacing(file) as scratch, scratch.open("wb") as stream:
                np.save(stream, network()(rgb).astype(np.float16))
        return np.asarray(np.load(file))

    return output
