"""A Cityscapes segmentation model in transformers' format, from the Hugging Face hub or a folder."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.errors import InputError
from lidar_perception.stages.camera.label_sets import CITYSCAPES, IDS_BY_NAME
from lidar_perception.stages.camera.segmenter import ImageInput, LabelImage, label_image

CONFIG_FILE = "config.json"
WEIGHTS = ("*.safetensors", "pytorch_model*.bin")  # torch reads only the tensors of the second kind.
_BY_QUERIES = ("mask2former", "maskformer")  # These give masks with a class each, not scores for each pixel.


def download(name: str, revision: str | None = None) -> Path:
    """Fetch a model, and return its folder in the hub's cache, whose own name is the revision."""
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    from huggingface_hub import snapshot_download

    for weights in WEIGHTS:
        try:
            folder = Path(snapshot_download(name, revision=revision, allow_patterns=["*.json", weights]))
        except Exception as error:  # What a failed request raises depends on the hub's client and its release.
            raise InputError(
                f"There is no camera model {name} here, and the Hugging Face hub does not give it. "
                "Check the name and the connection, or pass a folder."
            ) from error
        if any(folder.glob(weights)):
            break
    return folder


def class_ids(folder: Path) -> Bytes:
    """Our id for each of the model's classes. Nineteen classes without names count as Cityscapes'."""
    try:
        given = json.loads((folder / CONFIG_FILE).read_bytes())["id2label"]
        names = [given[str(number)].lower().replace(" ", "_") for number in range(len(given))]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} names no classes in {CONFIG_FILE}. Pass a Cityscapes segmentation model."
        ) from error
    if names == [f"label_{number}" for number in range(len(CITYSCAPES))]:
        names = list(CITYSCAPES)
    if unknown := [name for name in names if name not in IDS_BY_NAME]:
        raise InputError(f"{folder} has the unknown class '{unknown[0]}'. Pass a Cityscapes segmentation model.")
    return np.array([IDS_BY_NAME[name] for name in names], np.uint8)


class HubSegmenter:
    """Labels images with a model of transformers. It runs no code from the folder, and uses a GPU if there is one."""

    def __init__(self, folder: Path, threads: int) -> None:
        import torch
        import transformers

        transformers.logging.disable_progress_bar()
        torch.set_num_threads(threads)
        self._class_ids = class_ids(folder)
        self._device = "cuda" if torch.cuda.is_available() else "cpu"
        try:
            self._input = _image_input(folder)
            self._by_queries = json.loads((folder / CONFIG_FILE).read_bytes()).get("model_type") in _BY_QUERIES
            kind: Any = transformers.AutoModelForSemanticSegmentation
            if self._by_queries:
                kind = transformers.AutoModelForUniversalSegmentation
            model, report = kind.from_pretrained(folder, trust_remote_code=False, output_loading_info=True)
        except Exception as error:  # Each architecture and each format fails in its own way.
            cause = str(error).strip().partition("\n")[0][:200]
            raise InputError(f"transformers cannot load {folder} ({cause}). Pass a model such as SegFormer.") from error
        if report["missing_keys"]:
            raise InputError(f"{folder} lacks weights for segmenting. Pass a model that was trained on Cityscapes.")
        self._model = model.float().eval().to(self._device)
        self.pixels = self._input.pixels

    def segment(self, rgb: Bytes, above: float = 0.0) -> LabelImage:
        """The labels of the whole image, whatever `above` is."""
        import torch

        try:
            with torch.inference_mode():
                found = self._model(pixel_values=torch.from_numpy(self._input.batch(rgb)).to(self._device))
        except (RuntimeError, ValueError) as error:
            raise InputError(f"The camera model fails on an image ({error}). Pass one that takes any size.") from error
        if self._by_queries:
            shares = found.class_queries_logits.softmax(-1)[..., :-1]
            scores = torch.einsum("bqc,bqhw->bchw", shares, found.masks_queries_logits.sigmoid()).clamp(min=1e-9).log()
        else:
            scores = found.logits
        return label_image({"logits": scores.cpu().numpy()}, self._class_ids)

    def close(self) -> None:
        """Do nothing, since torch frees the model by itself."""


def _image_input(folder: Path) -> ImageInput:
    """The normalisation that the folder states, or else ImageNet's."""
    file = folder / "preprocessor_config.json"
    given = json.loads(file.read_bytes()) if file.is_file() else {}
    return ImageInput(**{key: given[f"image_{key}"] for key in ("mean", "std") if f"image_{key}" in given})
