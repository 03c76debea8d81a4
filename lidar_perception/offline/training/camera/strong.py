"""The strong camera model, for offline use: DINOv2 and DETR in torch, and a head from a bundle."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.inference.bundle import Bundle, load_bundle
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.io.decoders.video import MAX_PIXELS
from lidar_perception.kernels.jit import default_threads
from lidar_perception.offline.training.camera.feature_cache import cached_detections, cached_patches
from lidar_perception.stages.camera.detections import detections_of, renamed
from lidar_perception.stages.camera.segmenter import STRONG_TASK, LabelImage, class_ids, label_image
from lidar_perception.stages.camera.sizing import as_batch, resized

PIXELS_PER_PATCH = 16


def head_inputs(rgb: Bytes, patches: Array) -> dict[str, Array]:
    """The head's inputs by name: the image, scaled to fit DINOv2's patches, and those patches."""
    _, rows, columns = patches.shape
    size = (PIXELS_PER_PATCH * columns, PIXELS_PER_PATCH * rows)
    return {"image": as_batch(resized(rgb, size)), "patches": patches[None].astype(np.float32)}


class StrongSegmenter:
    """Labels an image's pixels with the head, and lets the detector's boxes name the people and vehicles."""

    pixels = MAX_PIXELS

    def __init__(
        self, bundle: Bundle, patches_of: Callable[[Bytes], Array], boxes_of: Callable[[Bytes], Array], threads: int
    ) -> None:
        self._patches_of = patches_of
        self._boxes_of = boxes_of
        self._class_ids = class_ids(bundle)
        self._head = CpuNetwork(bundle.graph, threads=threads)

    def segment(self, rgb: Bytes, above: float = 0.0) -> LabelImage:
        """The labels of the whole image, whatever `above` is, with the detector's boxes attached."""
        inputs = head_inputs(rgb, self._patches_of(rgb))
        image = label_image(self._head(inputs), self._class_ids)
        return renamed(image, detections_of(self._boxes_of(rgb)))

    def close(self) -> None:
        """Release the head."""
        self._head.close()


def cached_teacher(cache: Path, path: str = "") -> StrongSegmenter:
    """The strong model at `path`, or the shipped one, which keeps in `cache` what it needs to see an image again."""
    bundle = load_bundle(path, task=STRONG_TASK, default="camera_strong")
    threads = default_threads()
    return StrongSegmenter(bundle, cached_patches(cache, threads), cached_detections(cache, threads), threads)
