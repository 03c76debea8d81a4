"""The FP16 form of a graph."""

import numpy as np
import onnx
from onnx import TensorProto, helper

from lidar_perception.inference.graphs import WEIGHTED, add_constant, constants, with_nodes

# Operators that stay in FP16 once their data is, and which of their inputs hold data rather than shapes or scales.
_ALL = slice(None)
_FIRST = slice(1)
_NONE = slice(0)
_FOLLOWERS = {
    **dict.fromkeys(("Add", "Clip", "Concat", "Max", "Min", "PRelu", "Sub"), _ALL),
    **dict.fromkeys(("HardSigmoid", "HardSwish", "LeakyRelu", "Relu", "Sigmoid", "Tanh"), _FIRST),
    **dict.fromkeys(("AveragePool", "MaxPool", "ReduceMax", "Resize", "DepthToSpace", "SpaceToDepth"), _FIRST),
    **dict.fromkeys(("Expand", "Flatten", "Gather", "GatherElements", "Identity", "Reshape", "Slice"), _FIRST),
    **dict.fromkeys(("Split", "Squeeze", "Tile", "Transpose", "Unsqueeze"), _FIRST),
    "Pad": slice(0, 3, 2),
}
_LARGEST_HALF = 65504


def to_fp16(original: onnx.ModelProto) -> onnx.ModelProto:
    """Put the weighted layers, and what merely passes their results on, between casts.

    Inputs, outputs, sums over many values and arithmetic on shapes stay in FP32: FP16 cannot even count past 2048.
    """
    model = with_nodes(original, original.graph.node)
    rewriter = _Rewriter(model)
    for node in model.graph.node:
        rewriter.add(node)
    for output in model.graph.output:
        rewriter.restore(output.name)
    return with_nodes(model, rewriter.nodes)


class _Rewriter:
    """Takes a graph's nodes in order, and casts a tensor only when a node first needs it in the other type."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self._model = model
        self._weights = constants(model)
        self._halves: dict[str, str] = {}  # The name of each tensor's FP16 form.
        self._computed_in_half: set[str] = set()
        self._only_in_half: set[str] = set()

    def add(self, node: onnx.NodeProto) -> None:
        """Append a node, in FP16 if it has weights or passes FP16 data on."""
        data = _ALL if node.op_type in WEIGHTED else _FOLLOWERS.get(node.op_type, _NONE)
        if node.op_type in WEIGHTED or self._computed_in_half.intersection(node.input[data]):
            self._compute_in_half(node, data)
        elif node.op_type == "Shape" and node.input[0] in self._computed_in_half:
            node.input[0] = self._halves[node.input[0]]
        for name in node.input:
            self.restore(name)
        self.nodes.append(node)

    def restore(self, name: str) -> None:
        """Make sure that a tensor exists in FP32, under its own name."""
        if name in self._only_in_half:
            self.nodes.append(helper.make_node("Cast", [self._halves[name]], [name], to=TensorProto.FLOAT))
            self._only_in_half.remove(name)

    def _compute_in_half(self, node: onnx.NodeProto, data: slice) -> None:
        for index in range(len(node.input))[data]:
            if node.input[index]:  # An optional input that is left out has an empty name.
                node.input[index] = self._as_half(node.input[index])
        for index, name in enumerate(node.output):
            self._halves[name] = f"{name}/fp16"
            node.output[index] = self._halves[name]
            self._computed_in_half.add(name)
            self._only_in_half.add(name)

    def _as_half(self, name: str) -> str:
        if name in self._halves:
            return self._halves[name]
        half = f"{name}/fp16"
        if name in self._weights:
            add_constant(self._model, half, self._weights[name].clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16))
        else:
            self.nodes.append(helper.make_node("Cast", [name], [half], to=TensorProto.FLOAT16))
        self._halves[name] = half
        return half
