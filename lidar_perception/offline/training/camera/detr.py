"""People and vehicles as boxes, from DETR (Carion et al., 2020), fetched at a fixed revision."""

import os
import re
from typing import Any

import numpy as np
import torch

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.stages.camera.sizing import as_batch, fitting_size, resized

NAME = "facebook/detr-resnet-50"
REVISION = "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"
PIXELS = 1248 * 384
_STRIDE_PIXELS = 32
_COCO_CLASSES = 91
_COCO_IDS = {
    Label.PERSON: [1],
    Label.TWO_WHEELER: [2, 4],
    Label.SMALL_VEHICLE: [3],
    Label.LARGE_VEHICLE: [6, 7, 8],
}
_LEAST_SCORE = 0.3
# The checkpoint names its ResNet as timm does. Renamed, it fits the one in transformers, and needs no torchvision.
_RENAMED = (
    (r"model\.conv1", "model.embedder.embedder.convolution"),
    (r"model\.bn1", "model.embedder.embedder.normalization"),
    (r"layer(\d)\.", lambda found: f"encoder.stages.{int(found[1]) - 1}.layers."),
    (r"\.conv(\d)", lambda found: f".layer.{int(found[1]) - 1}.convolution"),
    (r"\.bn(\d)", lambda found: f".layer.{int(found[1]) - 1}.normalization"),
    (r"downsample\.0", "shortcut.convolution"),
    (r"downsample\.1", "shortcut.normalization"),
)


class Detector:
    """Finds people, two-wheelers and vehicles in an image. It uses the GPU if torch has one."""

    def __init__(self, threads: int) -> None:
        torch.set_num_threads(threads)
        self._device = "cuda" if torch.cuda.is_available() else "cpu"
        self._model = _load().eval().to(self._device, memory_format=torch.channels_last)

    def __call__(self, rgb: Bytes) -> Floats:
        """A row for each thing: our class, a score, and left, top, right and bottom as shares of the image."""
        pixels = torch.from_numpy(as_batch(resized(rgb, fitting_size(rgb, PIXELS, _STRIDE_PIXELS))))
        with torch.inference_mode():
            found = self._model(pixel_values=pixels.to(self._device, memory_format=torch.channels_last))
        shares = found.logits[0].softmax(1).cpu().numpy()
        scores = np.stack([shares[:, ids].sum(axis=1) for ids in _COCO_IDS.values()], axis=1)
        label = np.array(list(_COCO_IDS))[scores.argmax(axis=1)]
        score = scores.max(axis=1)
        centres, sizes = np.hsplit(found.pred_boxes[0].cpu().numpy(), 2)
        corners = np.c_[centres - sizes / 2, centres + sizes / 2].clip(0, 1)
        return np.asarray(np.c_[label, score, corners][score >= _LEAST_SCORE], np.float32)


def _load() -> Any:
    """The model in torch, which is downloaded the first time."""
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    import transformers
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    transformers.logging.disable_progress_bar()
    try:
        stored = load_file(hf_hub_download(NAME, "model.safetensors", revision=REVISION))
    except OSError as error:
        raise InputError(
            f"Cannot download {NAME} (167 MB) for the strong camera model. "
            "Connect to the internet once, or pass --camera-model small."
        ) from error
    weights = {_renamed(name): each for name, each in stored.items() if "num_batches" not in name}
    resnet: Any = transformers.ResNetConfig(out_features=["stage4"])
    config = transformers.DetrConfig(backbone_config=resnet, num_labels=_COCO_CLASSES)
    load: Any = transformers.DetrForObjectDetection.from_pretrained
    model, report = load(None, config=config, state_dict=weights, output_loading_info=True)
    if report["missing_keys"]:
        raise InputError(f"{NAME} does not fit transformers {transformers.__version__}. Upgrade both packages.")
    return model


def _renamed(name: str) -> str:
    """The name that transformers gives to one of the checkpoint's weights."""
    if ".backbone." in name:
        for old, new in _RENAMED:
            name = re.sub(old, new, name)
    return name
