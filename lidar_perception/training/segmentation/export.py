"""From a checkpoint to a model bundle."""

import logging
import warnings
from pathlib import Path

import numpy as np
import torch

from lidar_perception.errors import InputError
from lidar_perception.inference.bundle import BUNDLE_FILES, GRAPH_FILE, ShapeRange, write_metadata
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.io.output_folder import output_folder
from lidar_perception.segmentation.features import CHANNELS
from lidar_perception.segmentation.segmenter import COLUMN_MULTIPLE, ROW_MULTIPLE
from lidar_perception.training.segmentation.checkpoint import load_checkpoint
from lidar_perception.training.segmentation.weights import WEIGHTS_FILE, network_of, save_weights

_SHAPES = ShapeRange(
    smallest=(1, len(CHANNELS), ROW_MULTIPLE, COLUMN_MULTIPLE),
    usual=(1, len(CHANNELS), 64, 2112),
    largest=(1, len(CHANNELS), 160, 2304),
)
_TOLERANCE = 0.01
_log = logging.getLogger(__name__)


def export(run: Path, out: Path, *, overwrite: bool = False) -> float:
    """Write the bundle, and return the largest difference between its logits and PyTorch's."""
    state = load_checkpoint(run)
    if not state.finished:
        _log.warning("%s is unfinished, at step %d. Run `train` again to finish it.", run, state.step)
    metadata, samples = state.metadata, state.samples.float()
    network = network_of(metadata, state.kept or state.weights).eval()
    with (
        output_folder(out, (WEIGHTS_FILE, *BUNDLE_FILES), overwrite=overwrite) as folder,
        warnings.catch_warnings(),
        torch.no_grad(),
    ):
        save_weights(network, folder)
        for weights in network.heads.parameters():
            weights.div_(state.temperature)
        warnings.simplefilter("ignore")  # The tracing exporter is deprecated, but only it writes opset 17 directly.
        free = {2: "rows", 3: "columns"}
        torch.onnx.export(
            network,
            (samples[:1],),
            folder / GRAPH_FILE,
            input_names=["features"],
            output_names=["logits"],
            dynamic_axes={"features": free, "logits": free},
            opset_version=17,
            dynamo=False,
        )
        other_shape = samples[-1:, :, :32, :256].contiguous()
        exported = CpuNetwork(folder / GRAPH_FILE, threads=1, exact=True)({"features": other_shape.numpy()})["logits"]
        difference = float(np.abs(exported - network(other_shape).numpy()).max())
        if not difference < _TOLERANCE:
            raise InputError(
                f"The exported graph differs from PyTorch by {difference:.3g}. Upgrade torch and openvino."
            )
        write_metadata(folder, metadata)
        inputs = [{"features": sample[None].numpy()} for sample in samples]
        finish_bundle(folder, inputs, shapes={"features": _SHAPES}, prefer_int8=True)
    return difference
