"""From a segmentation run to a model bundle."""

import logging
from pathlib import Path

import numpy as np
import torch

from lidar_perception.core.arrays import Array
from lidar_perception.inference.bundle import BUNDLE_FILES, ShapeRange, write_metadata
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.io.output_folder import output_folder
from lidar_perception.offline.training.export import export_graph
from lidar_perception.offline.training.segmentation.above_export import export_view_from_above
from lidar_perception.offline.training.segmentation.network import Network
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.weights import WEIGHTS_FILE, network_of, save_weights
from lidar_perception.stages.segmentation import above
from lidar_perception.stages.segmentation.pillars import find_pillars
from lidar_perception.stages.segmentation.segmenter import COLUMN_MULTIPLE, ROW_MULTIPLE, takes_pillars

# The axes whose length a graph leaves free.
_IMAGE_AXES = {name: {2: "rows", 3: "columns"} for name in ("features", "logits")}
_PILLAR_AXES = {
    "points": {0: "points"},
    "pillar": {0: "points"},
    "cell": {0: "points"},
    "members": {0: "pillars"},
    "grid": {1: "rows", 2: "columns"},
    "logits": {3: "points"},
}
# The images that a TensorRT engine is tuned for and that it can take at most, as (rows, columns).
_USUAL_IMAGE = (64, 2112)
_LARGEST_IMAGE = (160, 2304)
# A graph is checked at another size than it was traced at, which shows that its axes are free.
_CHECKED_ROWS = 32
_CHECKED_COLUMNS = 256
_TRACED_PILLAR_SIDE = 32
_CHECKED_PILLAR_SIDE = 64
_ENTRIES = (WEIGHTS_FILE, above.FOLDER, *BUNDLE_FILES)
_log = logging.getLogger(__name__)


def export(run: Path, out: Path, *, overwrite: bool = False) -> float:
    """Write the bundle, and return the largest difference between its logits and PyTorch's."""
    state = load_run(run)
    if not state.finished:
        _log.warning("%s is unfinished, at step %d. Run `train` again to finish it.", run, state.step)
    metadata = state.metadata
    network = network_of(metadata, state.kept or state.weights).eval()
    with output_folder(out, _ENTRIES, overwrite=overwrite) as folder, torch.no_grad():
        save_weights(network, folder)
        for weights in network.heads.parameters():
            weights.div_(state.temperature)
        write_metadata(folder, metadata)
        if network.above:
            export_view_from_above(network.above, state, folder)
        if takes_pillars(metadata):
            return _export_pilanet(network, folder)
        return _export_lilanet(network, folder, state.samples.float().numpy())


def _export_lilanet(network: Network, folder: Path, samples: Array) -> float:
    """Write the graph, and its INT8 form as calibrated on `samples`. Return the graph's difference from PyTorch."""
    traced = {"features": samples[:1]}
    checked = {"features": samples[-1:, :, :_CHECKED_ROWS, :_CHECKED_COLUMNS].copy()}
    difference = export_graph(network, folder, traced=traced, checked=checked, free_axes=_IMAGE_AXES)
    inputs = [{"features": sample[None]} for sample in samples]
    channels = samples.shape[1]
    shapes = ShapeRange(
        smallest=(1, channels, ROW_MULTIPLE, COLUMN_MULTIPLE),
        usual=(1, channels, *_USUAL_IMAGE),
        largest=(1, channels, *_LARGEST_IMAGE),
    )
    finish_bundle(folder, inputs, shapes={"features": shapes}, prefer_int8=True)
    return difference


def _export_pilanet(network: Network, folder: Path) -> float:
    """Write the graph, and return its difference from PyTorch."""
    traced = _some_pillars(_TRACED_PILLAR_SIDE)
    checked = _some_pillars(_CHECKED_PILLAR_SIDE)
    return export_graph(network, folder, traced=traced, checked=checked, free_axes=_PILLAR_AXES)


def _some_pillars(side: int) -> dict[str, Array]:
    """PiLaNet's inputs by name, for random points on a grid of this side."""
    planes = np.random.default_rng(side).uniform(0, 5, (5, side, side)).astype(np.float32)
    pillars, _, _ = find_pillars(planes, (0, 0), side)
    return pillars._asdict()
