"""From labelled images to a camera bundle: start a network, train it, export it and score it."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from pydantic import Field

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.classes import LEAF_NAMES
from lidar_perception.core.settings import Group
from lidar_perception.inference.bundle import GRAPH_FILE, Bundle, DataCredit, Metadata, ShapeRange, write_metadata
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.offline.training.camera import dinov2
from lidar_perception.offline.training.camera.crops import Crops, FeatureCrops, ImageCrops
from lidar_perception.offline.training.camera.examples import Example
from lidar_perception.offline.training.camera.feature_cache import cached_patches
from lidar_perception.offline.training.camera.fitting import fit
from lidar_perception.offline.training.camera.networks import SmallNetwork, StrongHead, load_imagenet_weights
from lidar_perception.offline.training.camera.restoring import restored_head, unfold_norms
from lidar_perception.offline.training.camera.scoring import pixel_confusion
from lidar_perception.offline.training.camera.strong import head_inputs
from lidar_perception.offline.training.camera.thinning import thinned
from lidar_perception.offline.training.export import export_graph
from lidar_perception.stages.camera import segmenter
from lidar_perception.stages.camera.segmenter import ImageInput, label_image

# The small end of the scales that it is trained on, for speed.
_SMALL_INPUT = ImageInput(pixels=512 * 160, multiple=16, crop=True)
_SMALL_SHAPES = ShapeRange(smallest=(1, 3, 32, 32), usual=(1, 3, 160, 512), largest=(1, 3, 480, 768))
_CALIBRATION_IMAGES = 24
_LEAST_INT8_AGREEMENT = 0.9
_THINNING_CROPS = 64
_UNFOLDING_CROPS = 32


class Credits(Group):
    """The file of `--credits`: what a model was made from, and on what terms it may be used."""

    format_version: int = Field(default=1, ge=1, le=1)
    data: tuple[DataCredit, ...] = ()
    terms: str = ""


class _Start(NamedTuple):
    """A network that is ready for training, with its crops and the way from an image to its inputs."""

    network: SmallNetwork | StrongHead
    crops: Crops
    inputs_of: Callable[[Bytes], dict[str, Array]]
    architecture: str  # It goes into the checkpoint's name.


def train_bundle(
    folder: Path,
    examples: Sequence[Example],
    held_out: Sequence[Example],
    *,
    strong: bool,
    steps: int,
    cache: Path,
    provenance: dict[str, Any],
    init: Bundle | None = None,
) -> Metadata:
    """Train a model into `folder`. `cache` keeps features and checkpoints, and `provenance` goes into the metadata."""
    torch.manual_seed(0)
    cache.mkdir(parents=True, exist_ok=True)
    start = _start_head(examples, init, cache) if strong else _start_small(examples, init)
    fit(start.network, start.crops, steps, cache / _checkpoint_name(start, steps, init))

    traced = start.inputs_of(examples[0].rgb)
    free_axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in (*traced, "logits")}
    export_graph(start.network, folder, traced=traced, checked=start.inputs_of(examples[-1].rgb), free_axes=free_axes)
    metadata = Metadata(
        task=segmenter.STRONG_TASK if strong else segmenter.TASK,
        classes=LEAF_NAMES,
        input={"version": 1, "backbone": dinov2.NAME} if strong else _SMALL_INPUT.model_dump(mode="json"),
        scores=_scores(folder / GRAPH_FILE, start, held_out),
        **provenance,
    )
    write_metadata(folder, metadata)
    if not strong:
        stride = max(len(examples) // _CALIBRATION_IMAGES, 1)
        samples = (start.inputs_of(example.rgb) for example in examples[::stride])
        shapes = {_SMALL_INPUT.name: _SMALL_SHAPES}
        finish_bundle(folder, samples, shapes=shapes, prefer_int8=True, least_agreement=_LEAST_INT8_AGREEMENT)
    return metadata


def _start_small(examples: Sequence[Example], init: Bundle | None) -> _Start:
    """The wide network with ImageNet's weights, or a thin one made from `init`."""
    network = SmallNetwork()
    architecture = repr(network)
    crops = ImageCrops(examples)
    if init:
        images, _ = crops.batch(_THINNING_CROPS, np.random.default_rng(0))
        network = thinned(init, images)
    else:
        load_imagenet_weights(network)
    return _Start(network, crops, lambda rgb: {_SMALL_INPUT.name: _SMALL_INPUT.batch(rgb)}, architecture)


def _start_head(examples: Sequence[Example], init: Bundle | None, cache: Path) -> _Start:
    """A new head whose edges have ImageNet's weights, or the head of `init`."""
    patches_of = cached_patches(cache, torch.get_num_threads())
    if init:
        head = restored_head(init)
    else:
        head = StrongHead()
        load_imagenet_weights(head)
    crops = FeatureCrops(examples, patches_of, head.edges)
    if init:
        *features, _ = crops.batch(_UNFOLDING_CROPS, np.random.default_rng(0))
        unfold_norms(head, features)
    return _Start(head, crops, lambda rgb: head_inputs(rgb, patches_of(rgb)), repr(head))


def _checkpoint_name(start: _Start, steps: int, init: Bundle | None) -> str:
    """A file name that differs for another network, length, data or starting point, so that only its run finds it."""
    plain, merged = np.hsplit(start.crops.counts, [len(LEAF_NAMES)])
    identity = hashlib.sha256(repr((start.architecture, steps)).encode() + plain.tobytes())
    if merged.any():
        identity.update(merged.tobytes())
    if init:
        identity.update(init.graph.read_bytes())
    return f"{identity.hexdigest()[:32]}.pt"


def _scores(graph: Path, start: _Start, held_out: Sequence[Example]) -> dict[str, Any]:
    """The exported graph's scores for the metadata. There are none without held-out images."""
    exported = CpuNetwork(graph, threads=torch.get_num_threads())
    ids = np.arange(len(LEAF_NAMES), dtype=np.uint8)
    confusion = pixel_confusion(held_out, lambda rgb: label_image(exported(start.inputs_of(rgb)), ids).label)
    iou = {name: round(value, 1) for name, value in confusion.iou().items()}
    return {"held-out pixels": {"miou": round(confusion.miou() or 0, 1), "iou": iou}} if iou else {}
