"""From any trained network to a bundle's ONNX graph, checked against PyTorch."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import GRAPH_FILE
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.graphs import OPSET

_TOLERANCE = 0.01  # The most that an output of the graph may differ from PyTorch's.


@torch.no_grad()
def export_graph(
    network: torch.nn.Module,
    folder: Path,
    *,
    traced: Mapping[str, Array],
    checked: Mapping[str, Array],
    outputs: Sequence[str] = ("logits",),
    free_axes: Mapping[str, Mapping[int, str]] | None = None,
) -> float:
    """Write the graph into `folder`, and return the largest difference between its outputs and PyTorch's.

    `traced` and `checked` are two sets of inputs by name, in the order in which the network takes them.
    """
    network.cpu().eval()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The tracing exporter is deprecated, but only it writes this opset directly.
        torch.onnx.export(
            network,
            tuple(map(torch.from_numpy, traced.values())),
            folder / GRAPH_FILE,
            input_names=[*traced],
            output_names=[*outputs],
            dynamic_axes=free_axes,
            opset_version=OPSET,
            dynamo=False,
        )
    exported = CpuNetwork(folder / GRAPH_FILE, threads=1, exact=True)(checked)
    computed = network(*map(torch.from_numpy, checked.values()))
    if not isinstance(computed, tuple):
        computed = (computed,)
    errors = [np.abs(exported[name] - values.numpy()).max() for name, values in zip(outputs, computed, strict=True)]
    difference = float(np.max(errors))
    if not difference < _TOLERANCE:  # A NaN fails too.
        raise InputError(f"The exported graph differs from PyTorch by {difference:.3g}. Upgrade torch and openvino.")
    return difference
