"""Which network labels the images."""

import hashlib
import re
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import METADATA_FILE, Metadata, load_bundle
from lidar_perception.kernels.jit import default_threads
from lidar_perception.offline.autolabel import hub_model
from lidar_perception.stages.camera.segmenter import STRONG_TASK, TASK, ImageSegmenter, Segments

_INSTALL = 'Install it with `pip install ".[autolabel]"` in the checkout.'
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(?<!\.onnx)")


class ModelError(Exception):
    """The model cannot be opened. Unlike an InputError, it is not put down to one camera."""


@dataclass(frozen=True)
class CameraModel:
    """The choice of a camera model, which can be sent to a worker.

    `path` is empty for a shipped model, which each machine of a cluster finds in its own installation. A model in
    transformers' format has a `revision`: the hub's, or an empty one if `path` is a folder.
    """

    strong: bool
    path: str
    sha256: str
    revision: str | None = None

    @property
    def name(self) -> str:
        """What the summary calls this model."""
        if self.path:
            return self.path
        return "strong" if self.strong else "small"

    def announcement(self) -> str:
        """The line that tells the user which model labels, and what else there is."""
        if self.path:
            return f"Any images go to {self.path}."
        if self.strong:
            return "Any images go to the strong model, on DINOv2 and DETR. `--camera-model small` is much faster."
        if _has_extra():
            return "Any images go to the small model."
        return f"Any images go to the small model. The strong one is more accurate. {_INSTALL}"


def choose_model(wanted: str, settings: Settings) -> CameraModel:
    """The model that `--camera-model` names. It is checked here, before any worker starts, but not opened."""
    if wanted == "auto":
        wanted = settings.camera.model or ("strong" if _has_extra() else "small")
    path = ""
    strong = wanted == "strong"
    if wanted not in ("small", "strong"):
        place = Path(wanted).expanduser().resolve()
        if (place / hub_model.CONFIG_FILE).is_file() and not (place / METADATA_FILE).exists():
            return _hub_model(str(place), settings, local=True)
        if _HUB_NAME.fullmatch(wanted) and not place.parent.exists():
            return _hub_model(wanted, settings, local=False)
        if not place.exists():
            raise InputError(f"There is no camera model {wanted}. Pass small, strong, a folder or an .onnx file.")
        path = str(place)
        metadata = place / METADATA_FILE
        strong = metadata.is_file() and read_document(metadata, Metadata).task == STRONG_TASK
    if strong and not _has_extra():
        raise InputError(f"The strong camera model needs the autolabel extra. {_INSTALL}")
    if strong and settings.inference.backend == "tensorrt":
        raise InputError("The strong camera model runs in torch. Pass --camera-model small, or --backend auto.")
    if strong:
        graph = load_bundle(path, task=STRONG_TASK, default="camera_strong").graph
    elif path.lower().endswith(".onnx"):
        graph = Path(path)
    else:
        graph = load_bundle(path, task=TASK, default="camera").graph
    return CameraModel(strong, path, hashlib.sha256(graph.read_bytes()).hexdigest())


def _hub_model(name: str, settings: Settings, *, local: bool) -> CameraModel:
    """The model in transformers' format that lies in the folder `name`, or has that name on the hub."""
    if not _has_extra():
        raise InputError(f"{name} is no bundle, and a model of transformers needs the autolabel extra. {_INSTALL}")
    if settings.inference.backend == "tensorrt":
        raise InputError(f"{name} runs in torch. Pass --backend auto.")
    folder = Path(name) if local else hub_model.download(name)
    digest = hashlib.sha256(hub_model.class_ids(folder).tobytes())
    for file in sorted(file for pattern in hub_model.WEIGHTS for file in folder.glob(pattern)):
        digest.update(file.read_bytes())
    return CameraModel(False, name, digest.hexdigest(), "" if local else folder.name)


@lru_cache(maxsize=1)
def open_model(model: CameraModel, settings: Settings) -> Segments:
    """The model, ready for images. A worker keeps it from one recording to the next."""
    threads = settings.inference.threads or default_threads()
    try:
        if model.revision is not None:
            folder = hub_model.download(model.path, model.revision) if model.revision else Path(model.path)
            return hub_model.HubSegmenter(folder, threads)
        return _open_strong(model.path, threads) if model.strong else _open_small(model.path, settings)
    except InputError as error:
        raise ModelError(str(error)) from error


def _open_small(path: str, settings: Settings) -> Segments:
    camera = settings.camera.model_copy(update={"model": path})
    inference = settings.inference
    if inference.precision == "auto":  # Offline, INT8's speed is not worth its errors.
        inference = inference.model_copy(update={"precision": "fp16"})
    return ImageSegmenter(settings.model_copy(update={"camera": camera, "inference": inference}))


def _open_strong(path: str, threads: int) -> Segments:
    # These import torch, which the small model does without.
    from lidar_perception.offline.training.camera.detr import Detector
    from lidar_perception.offline.training.camera.dinov2 import Backbone
    from lidar_perception.offline.training.camera.strong import StrongSegmenter

    bundle = load_bundle(path, task=STRONG_TASK, default="camera_strong")
    return StrongSegmenter(bundle, Backbone(threads), Detector(threads), threads)


def _has_extra() -> bool:
    return all(find_spec(name) for name in ("torch", "transformers"))
