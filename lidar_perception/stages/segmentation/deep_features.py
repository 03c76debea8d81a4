"""What LiLaNet makes of a sweep before it decides on classes."""

import numpy as np
import onnx

from lidar_perception.core.arrays import Floats
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.graphs import constants, read_graph
from lidar_perception.kernels.jit import default_threads
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation.segmenter import image_channels, is_flattened, network_input, planes_of
from lidar_perception.stages.segmentation.terrain import flatten

_SECTOR_DEG = 30
_LEAST_FILLED = 0.05  # The share of a sector's pixels that must have a return.


class DeepFeatures:
    """Computes a LiLaNet only as far as the last of its widest convolutions."""

    def __init__(self, bundle: Bundle) -> None:
        self._channels = len(image_channels(bundle.metadata))
        self._flattens = is_flattened(bundle.metadata)
        model = read_graph(bundle.graph)
        weights = constants(model)
        layers = [node for node in model.graph.node if node.op_type == "Conv" and node.input[1] in weights]
        deepest = max(reversed(layers), key=lambda node: len(weights[node.input[1]]))
        model.graph.node.append(onnx.helper.make_node("Relu", [deepest.output[0]], ["deep"]))
        del model.graph.output[:]
        model.graph.output.append(onnx.helper.make_tensor_value_info("deep", onnx.TensorProto.FLOAT, None))
        self._network = CpuNetwork(model.SerializeToString(), threads=default_threads())

    def by_sector(self, sweep: Sweep, image: RangeImage, mounting: Mounting) -> Floats:
        """The mean features of each sector of about 30° that has returns, as (sector, feature)."""
        planes = planes_of(sweep, image, mounting)
        if self._flattens:
            flatten(planes)
        batch, _ = network_input(planes, cyclic=False, channels=self._channels)
        columns = self._network({"features": batch})["deep"][0].mean(axis=1)
        count = max(round(np.ptp(image.sensor.azimuth_range_deg) / _SECTOR_DEG), 1)
        sectors = np.array_split(columns, count, axis=1)
        returns = np.array_split(image.point >= 0, count, axis=1)
        kept = [
            sector.mean(axis=1)
            for sector, filled in zip(sectors, returns, strict=True)
            if sector.size and filled.mean() > _LEAST_FILLED
        ]
        return np.array(kept, np.float32).reshape(-1, len(columns))
