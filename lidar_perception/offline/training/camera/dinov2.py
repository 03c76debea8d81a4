"""The frozen backbone of the strong model: DINOv2 (Oquab et al., 2023), fetched at a fixed revision."""

import importlib.util
import os

import numpy as np
import torch

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.stages.camera.sizing import as_batch, fitting_size, resized

NAME = "facebook/dinov2-small"
REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
PATCH_PIXELS = 14
PATCHES = 1470  # An image is scaled to about so many.
LAYERS = (8, 12)  # The features are the outputs of these layers.
CHANNELS = 384 * len(LAYERS)


def require_extra() -> None:
    """Raise InputError unless the extra `autolabel` is installed."""
    if importlib.util.find_spec("transformers") is None:
        raise InputError('This needs transformers. Install it with `pip install ".[autolabel]"` in the checkout.')


class Backbone:
    """Gives features for each patch of an image. It uses the GPU if torch has one, and bf16 if the CPU has it."""

    def __init__(self, threads: int) -> None:
        os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
        import transformers

        transformers.logging.disable_progress_bar()
        torch.set_num_threads(threads)
        load = transformers.Dinov2Model.from_pretrained
        try:
            try:
                model = load(NAME, revision=REVISION, use_safetensors=True, local_files_only=True)
            except OSError:
                model = load(NAME, revision=REVISION, use_safetensors=True)
        except OSError as error:
            raise InputError(
                f"Cannot download {NAME} (88 MB) for the strong camera model. "
                "Connect to the internet once, or pass --camera-model small."
            ) from error
        self._device = "cuda" if torch.cuda.is_available() else "cpu"
        self._bf16 = self._device == "cpu" and torch.cpu._is_avx512_bf16_supported()
        self._model = model.eval().to(self._device)
        self._norm = model.layernorm

    def __call__(self, rgb: Bytes) -> Floats:
        """The features as (channels, rows, columns). The image goes in as two halves, which halves the attention."""
        width, height = fitting_size(rgb, PATCHES * PATCH_PIXELS**2, PATCH_PIXELS)
        pixels = torch.from_numpy(as_batch(resized(rgb, (width, height)))).to(self._device)
        middle = width // PATCH_PIXELS // 2 * PATCH_PIXELS
        halves = pixels.tensor_split([middle], dim=3)
        return np.concatenate([self._features(half) for half in halves], axis=2)

    def _features(self, pixels: torch.Tensor) -> Floats:
        with torch.inference_mode(), torch.autocast("cpu", enabled=self._bf16):
            states = self._model(pixel_values=pixels, output_hidden_states=True).hidden_states
            tokens = torch.cat([self._norm(states[layer][0, 1:]) for layer in LAYERS], dim=1)
        rows = pixels.shape[2] // PATCH_PIXELS
        return np.ascontiguousarray(tokens.float().cpu().numpy().T).reshape(CHANNELS, rows, -1)
