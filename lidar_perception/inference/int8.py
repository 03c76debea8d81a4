"""The INT8 form of a graph: quantise and dequantise nodes, which the back ends fold into integer layers."""

from collections.abc import Mapping

import numpy as np
import onnx
from onnx import helper

from lidar_perception.core.arrays import Array
from lidar_perception.inference.calibration import Activation
from lidar_perception.inference.graphs import WEIGHTED, add_constant, attribute, constants, with_nodes

_MOVING_VALUES = frozenset({"MaxPool", "Slice", "DepthToSpace", "SpaceToDepth"})
_BINS = 2048
_BINS_PER_LIMIT = 16  # So far apart lie the saturation points that are tried.


def quantised_groups(model: onnx.ModelProto, *, with_inputs: bool = False) -> list[set[str]]:
    """The tensors to quantise. Those of one group share a scale, so that joining or resizing them stays in INT8.

    The first layer stays in floats unless `with_inputs`, as its channels may have units of their own. So does a layer
    straight after a reduction, which OpenVINO would accumulate in eight bits.
    """
    weights = constants(model)
    learned = _learned_tensors(model)
    if with_inputs:
        learned |= {port.name for port in model.graph.input}
    groups: dict[str, set[str]] = {}
    for node in reversed(model.graph.node):
        if _channel_axis(node, weights) is not None and node.input[0] in learned:
            groups.setdefault(node.input[0], {node.input[0]})
        elif node.op_type == "Add" and node.output[0] in groups and learned.issuperset(node.input):
            groups = {name: {name} for name in node.input} | groups
        elif node.output[0] in groups and learned.issuperset(_moved(node)):
            of_inputs = [groups.get(name, {name}) for name in _moved(node)]
            joined = groups[node.output[0]].union(*of_inputs)
            groups.update(dict.fromkeys(joined, joined))
    distinct = {min(group): group for group in groups.values()}
    return list(distinct.values())


def to_int8(
    original: onnx.ModelProto, activations: Mapping[str, Activation], *, for_cpu: bool, weight_bits: int = 8
) -> onnx.ModelProto:
    """Quantise symmetrically: activations per tensor, weights per output channel.

    `for_cpu`, tensors that are never negative use all eight bits, which TensorRT cannot, and signed concatenations
    stay in floats, as OpenVINO miscomputes them.
    """
    model = with_nodes(original, original.graph.node)
    weights = constants(model)
    nodes: list[onnx.NodeProto] = []
    if for_cpu:
        joined = {node.output[0] for node in model.graph.node if node.op_type == "Concat"}
        activations = {name: entry for name, entry in activations.items() if not (entry.signed and name in joined)}

    def add_pair(name: str, scale: Array, kind: str, axis: int | None = None) -> str:
        """Quantise and dequantise a tensor, and return the name of the result."""
        grid = [
            add_constant(model, f"{name}/scale", np.asarray(scale, np.float32)),
            add_constant(model, f"{name}/zero", np.zeros(np.shape(scale), kind)),
        ]
        nodes.append(helper.make_node("QuantizeLinear", [name, *grid], [f"{name}/int8"], axis=axis))
        nodes.append(helper.make_node("DequantizeLinear", [f"{name}/int8", *grid], [f"{name}/rounded"], axis=axis))
        return f"{name}/rounded"

    def add_activation_pair(name: str) -> str:
        kind = "uint8" if for_cpu and not activations[name].signed else "int8"
        return add_pair(name, np.array(activations[name].limit / np.iinfo(kind).max), kind)

    rounded = {port.name: add_activation_pair(port.name) for port in model.graph.input if port.name in activations}
    for node in model.graph.node:
        axis = _channel_axis(node, weights)
        if axis is not None and node.input[0] in rounded:
            whole, scale = whole_weights(np.moveaxis(weights[node.input[1]], axis, 0), weight_bits)
            on_grid = np.moveaxis((whole.T * scale).T, 0, axis).astype(np.float32)
            weight_name = add_constant(model, f"{node.output[0]}/weight", on_grid)
            node.input[1] = add_pair(weight_name, scale, "int8", axis)
        on_grid_already = {activations.get(name) for name in _moved(node)} == {activations.get(node.output[0])}
        if node.op_type in WEIGHTED or node.op_type == "Add" or node.output[0] in activations:
            node.input[:] = [rounded.get(name, name) for name in node.input]
        nodes.append(node)
        for name in node.output:
            if name in activations:
                rounded[name] = name if for_cpu and on_grid_already else add_activation_pair(name)
    return with_nodes(model, nodes)


def whole_weights(weight: Array, bits: int) -> tuple[Array, Array]:
    """Weights as signed whole numbers of so many bits, and the scale of each output channel, which is axis 0."""
    largest = np.abs(weight).reshape(len(weight), -1).max(axis=1)
    scale = np.maximum(largest, 1e-6) / (2 ** (bits - 1) - 1)
    return rounded_evenly((weight.T / scale).T), scale


def rounded_evenly(weight: Array) -> Array:
    """Weights rounded to whole numbers that keep each kernel's sum.

    Inputs are mostly positive, so plain rounding would shift the scores of whole classes.
    """
    taps = int(np.prod(weight.shape[2:]))
    kernels = weight.reshape(-1, taps if taps > 1 else weight.shape[1])  # A 1 x 1 layer keeps each output's sum.
    whole = np.floor(kernels)
    raised = np.rint((kernels - whole).sum(axis=1, keepdims=True))
    largest_rest_first = np.argsort(whole - kernels, axis=1, kind="stable")
    ranks = np.argsort(largest_rest_first, axis=1)
    return np.asarray(whole + (ranks < raised)).reshape(weight.shape)


def least_error_limit(values: Array) -> float:
    """The saturation point at which rounding and clipping together err least on these values."""
    magnitudes = np.abs(values[values != 0]).astype(np.float64)
    if not magnitudes.size:
        return 1.0
    counts, edges = np.histogram(magnitudes, bins=_BINS, range=(0, magnitudes.max()))
    limits = edges[_BINS_PER_LIMIT::_BINS_PER_LIMIT, None]
    clipping_errors = (edges[1:] - limits) ** 2
    rounding_errors = (limits / np.iinfo(np.int8).max) ** 2 / 12  # The variance of a uniform error of one step.
    errors = np.where(edges[1:] > limits, clipping_errors, rounding_errors)
    return float(limits[np.argmin(errors @ counts), 0])


def _learned_tensors(model: onnx.ModelProto) -> set[str]:
    """The tensors whose values come from a weighted layer, with no reduction since."""
    learned: set[str] = set()
    for node in model.graph.node:
        if node.op_type.startswith("Reduce") or node.op_type == "Shape":
            continue
        if node.op_type in WEIGHTED or learned.intersection(node.input):
            learned.update(node.output)
    return learned


def _moved(node: onnx.NodeProto) -> list[str]:
    """The inputs whose values a node only rearranges."""
    if node.op_type == "Concat":
        return list(node.input)
    repeats_pixels = node.op_type == "Resize" and attribute(node, "mode", b"nearest") == b"nearest"
    if node.op_type in _MOVING_VALUES or repeats_pixels:
        return [node.input[0]]
    return []


def _channel_axis(node: onnx.NodeProto, weights: Mapping[str, Array]) -> int | None:
    """The axis of the output channels in a layer's weights, or None if it is no layer to quantise."""
    if node.op_type not in WEIGHTED or node.input[1] not in weights:
        return None
    if node.op_type == "ConvTranspose":
        return 1 if attribute(node, "group", 1) == 1 else None
    if node.op_type == "Gemm":
        return 0 if attribute(node, "transB", 0) else 1
    if node.op_type == "MatMul":
        return 1 if weights[node.input[1]].ndim == 2 else None
    return 0
