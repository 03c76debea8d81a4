"""From a trained view from above to the bundle that lies within its model's."""

from pathlib import Path

import torch

from lidar_perception.inference.bundle import Metadata, ShapeRange, write_metadata
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.offline.training.export import export_graph
from lidar_perception.offline.training.segmentation.above_batches import SQUARE_SIDE
from lidar_perception.offline.training.segmentation.network import ViewFromAbove
from lidar_perception.offline.training.segmentation.run_state import RunState
from lidar_perception.stages.segmentation import above

_FREE_AXES = {"raster": {2: "x", 3: "y"}, "logits": {2: "scored_x", 3: "scored_y"}}
_CHECKED_SIDE = 32  # Another than the traced one, which shows that the axes are free.
# The labels that are compared include those of empty cells and of bands without a point, which nothing has taught.
_LEAST_AGREEMENT = 0.65


@torch.no_grad()
def export_view_from_above(network: ViewFromAbove, state: RunState, model_folder: Path) -> None:
    """Write the view's bundle into the model's. This divides the network's logits by the run's temperature."""
    folder = model_folder / above.FOLDER
    folder.mkdir()
    model = state.metadata
    outputs = tuple(f"{name} ({band})" for name in model.classes for band in above.BANDS)
    definition = {"version": above.VERSION, "channels": [*above.CHANNELS], "cell_m": above.CELL_M}
    metadata = {"task": above.TASK, "classes": outputs, "input": definition, "data": model.data, "terms": model.terms}
    write_metadata(folder, Metadata.model_validate(metadata))
    for weights in network.head.parameters():
        weights.div_(state.temperature)

    samples = state.samples_from_above.float().numpy()
    checked = samples[-1:, :, :_CHECKED_SIDE, :_CHECKED_SIDE].copy()
    export_graph(network, folder, traced={"raster": samples[:1]}, checked={"raster": checked}, free_axes=_FREE_AXES)
    square, whole = ((1, len(above.CHANNELS), side, side) for side in (SQUARE_SIDE, above.SIDE))
    finish_bundle(
        folder,
        [{"raster": sample[None]} for sample in samples],
        shapes={"raster": ShapeRange(smallest=square, usual=whole, largest=whole)},
        prefer_int8=True,
        least_agreement=_LEAST_AGREEMENT,
    )
