"""An ONNX graph as a list of the few kinds of layers that the kernels know."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import onnx

from lidar_perception.core.arrays import Array
from lidar_perception.inference.calibration import Activation
from lidar_perception.inference.graphs import attribute, constants, count_uses

READ_INPUT, CONVOLVE, ADD, POOL, INTERPOLATE = range(5)
_NEAREST = {"mode": b"nearest", "coordinate_transformation_mode": b"asymmetric", "nearest_mode": b"floor"}
_LINEAR = {"mode": b"linear", "coordinate_transformation_mode": b"half_pixel"}
_POOLING = {"kernel_shape": [3, 3], "strides": [2, 2], "pads": [1] * 4, "ceil_mode": 0, "dilations": [1, 1]}
_DEFAULTS = {"mode": b"nearest", "coordinate_transformation_mode": b"half_pixel", "ceil_mode": 0, "dilations": [1, 1]}


class UnknownLayerError(Exception):
    """The graph has something that the kernels cannot compute, so OpenVINO must run it."""


class Term(NamedTuple):
    """A tensor, with its rows and its columns each doubled so many times."""

    name: str
    doublings: tuple[int, int] = (0, 0)


@dataclass
class Layer:
    """One pass of the kernels over an image, with a ReLU at its end if it is `rectified`.

    CONVOLVE takes the joined `sources` and adds the `terms`. The other operations have only `terms`.
    """

    operation: int
    sources: list[str] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    weight: Array = field(default_factory=lambda: np.empty(0))
    bias: Array = field(default_factory=lambda: np.empty(0))
    strides: tuple[int, ...] = (1, 1)
    dilations: tuple[int, ...] = (1, 1)
    output: str = ""
    rectified: bool = False

    @property
    def reads(self) -> list[str]:
        """The names of all tensors that the layer needs."""
        return [*self.sources, *(term.name for term in self.terms)]

    @property
    def reach(self) -> tuple[int, ...]:
        """How many rows and columns it looks to each side."""
        return tuple(size // 2 * step for size, step in zip(self.weight.shape[2:], self.dilations, strict=False))


def require(condition: object) -> None:
    """Raise UnknownLayerError unless the condition holds."""
    if not condition:
        raise UnknownLayerError


def find_layers(model: onnx.ModelProto, activations: Mapping[str, Activation]) -> list[Layer]:
    """The graph's layers, in order. Outputs that are in `activations` are bytes, and the others are floats."""
    graph = model.graph
    require(len(graph.input) == len(graph.output) == 1)
    reader = _LayerReader(model, activations)
    for node in graph.node:
        reader.read(node)
    layers = list(reader.layers.values())
    stored = {graph.input[0].name, *reader.layers}
    require(all(stored.issuperset(layer.reads) for layer in layers))
    require(any(layer.operation == CONVOLVE for layer in layers))
    require(layers[-1].output == graph.output[0].name)
    return layers


class _LayerReader:
    """Takes a graph's nodes in order, and folds as many as it can into one layer.

    A concatenation or a nearest-neighbour enlargement is never stored: whoever uses it reads its sources instead.
    """

    def __init__(self, model: onnx.ModelProto, activations: Mapping[str, Activation]) -> None:
        self.layers: dict[str, Layer] = {}
        self._activations = activations
        self._constants = constants(model)
        self._uses = count_uses(model)
        self._joined: dict[str, list[str]] = {}
        self._enlarged: dict[str, Term] = {}

    def read(self, node: onnx.NodeProto) -> None:
        output = node.output[0]
        activation = self._activations.get(output)
        if node.op_type == "Concat":
            require(attribute(node, "axis", 0) == 1 and activation is not None)
            require(all(self._activations.get(name) == activation for name in node.input))
            self._joined[output] = [part for name in node.input for part in self._parts(name)]
        elif node.op_type == "Resize" and _has(node, _NEAREST):
            require(self._activations.get(node.input[0]) == activation)
            self._enlarged[output] = Term(node.input[0], _doublings(node, self._constants))
        else:
            require(activation is None or not activation.signed)
            layer = self._layer_ending_in(node)
            layer.output = output
            self.layers[output] = layer

    def _layer_ending_in(self, node: onnx.NodeProto) -> Layer:
        inputs = list(node.input)
        if node.op_type == "Conv":
            return _convolution(node, self._parts(inputs[0]), self._constants)
        if node.op_type == "Relu":
            require(self._can_extend(inputs[0]))
            return replace(self.layers.pop(inputs[0]), rectified=True)
        if node.op_type == "Resize":
            require(_has(node, _LINEAR) and _doublings(node, self._constants) == (1, 1))
            return Layer(INTERPOLATE, terms=[Term(inputs[0], (1, 1))])
        if node.op_type == "MaxPool":
            require(_has(node, _POOLING) and len(node.output) == 1)
            return Layer(POOL, terms=[Term(inputs[0])])
        require(node.op_type == "Add")
        if self._can_extend(inputs[0]) and self.layers[inputs[0]].operation == CONVOLVE:
            layer = self.layers.pop(inputs[0])
            inputs = inputs[1:]
        else:
            layer = Layer(ADD)
        layer.terms += [self._enlarged.get(name, Term(name)) for name in inputs]
        return layer

    def _parts(self, name: str) -> list[str]:
        return self._joined.get(name, [name])

    def _can_extend(self, name: str) -> bool:
        """Whether the layer that puts this out can take in the next node, because nothing else needs its output."""
        if name not in self.layers or name in self._activations:
            return False
        return self._uses[name] == 1 and not self.layers[name].rectified


def _convolution(node: onnx.NodeProto, sources: list[str], fixed: Mapping[str, Array]) -> Layer:
    """The layer for a convolution, which must be ungrouped, odd in size and padded by just its reach."""
    require(all(name in fixed for name in node.input[1:]))
    weight = fixed[node.input[1]]
    layer = Layer(
        CONVOLVE,
        sources=sources,
        weight=weight,
        bias=fixed[node.input[2]] if len(node.input) > 2 else np.zeros(len(weight)),
        strides=tuple(cast(list[int], attribute(node, "strides", [1, 1]))),
        dilations=tuple(cast(list[int], attribute(node, "dilations", [1, 1]))),
    )
    require(weight.ndim == 4 and all(size % 2 for size in weight.shape[2:]))
    require(attribute(node, "group", 1) == 1)
    require(attribute(node, "pads", [0] * 4) == [*layer.reach] * 2)
    require(attribute(node, "auto_pad", b"NOTSET") == b"NOTSET")
    return layer


def _has(node: onnx.NodeProto, wanted: Mapping[str, object]) -> bool:
    """Whether a node's attributes have these values."""
    return all(attribute(node, name, _DEFAULTS.get(name)) == value for name, value in wanted.items())


def _doublings(node: onnx.NodeProto, fixed: Mapping[str, Array]) -> tuple[int, int]:
    """How often a Resize doubles the rows and the columns: once or not at all."""
    require(len(node.input) == 3 and node.input[2] in fixed)
    scales = fixed[node.input[2]].tolist()
    require(len(scales) == 4 and scales[:2] == [1, 1] and {*scales[2:]} <= {1, 2})
    return int(scales[2]) - 1, int(scales[3]) - 1
