"""The FP16 form of a graph."""

import numpy as np
import onnx
from onnx import TensorProto, helper

from lidar_perception.inference.graphs import WEIGHTED, add_constant, constants, with_nodes

# Operators that stay in FP16 once their data is, and which of their inputs hold data rather than shapes or scales.
_ALL, _FIRST = slice(None), slice(1)
_FOLLOWERS = {
    **dict.fromkeys(("Add", "Clip", "Concat", "Max", "Min", "PRelu", "Sub"), _ALL),
    **dict.fromkeys(("HardSigmoid", "HardSwish", "LeakyRelu", "Relu", "Sigmoid", "Tanh"), _FIRST),
    **dict.fromkeys(("AveragePool", "MaxPool", "ReduceMax", "Resize", "DepthToSpace", "SpaceToDepth"), _FIRST),
    **dict.fromkeys(("Expand", "Flatten", "Gather", "GatherElements", "Identity", "Reshape", "Slice"), _FIRST),
    **dict.fromkeys(("Split", "Squeeze", "Tile", "Transpose", "Unsqueeze"), _FIRST),
    "Pad": slice(0, 3, 2),
}


def to_fp16(original: onnx.ModelProto) -> onnx.ModelProto:
    """Put the weighted layers, and what merely passes their results on, between casts.

    Inputs, outputs, sums over many values and arithmetic on shapes stay in FP32: FP16 cannot even count past 2048.
    """
    model = with_nodes(original, original.graph.node)
    weights = constants(model)
    nodes: list[onnx.NodeProto] = []
    halves: dict[str, str] = {}
    only_half: set[str] = set()

    def as_half(name: str) -> str:
        if name and name not in halves:
            halves[name] = f"{name}/fp16"
            if name in weights:
                add_constant(model, halves[name], weights[name].clip(-65504, 65504).astype(np.float16))
            else:
                nodes.append(helper.make_node("Cast", [name], [halves[name]], to=TensorProto.FLOAT16))
        return name and halves[name]

    def restore(name: str) -> None:
        if name in only_half:
            nodes.append(helper.make_node("Cast", [halves[name]], [name], to=TensorProto.FLOAT))
            only_half.remove(name)

    computed_in_half: set[str] = set()
    for node in model.graph.node:
        data = _ALL if node.op_type in WEIGHTED else _FOLLOWERS.get(node.op_type, slice(0))
        if node.op_type in WEIGHTED or computed_in_half.intersection(node.input[data]):
            for index in range(len(node.input))[data]:
                node.input[index] = as_half(node.input[index])
            for index, name in enumerate(node.output):
                node.output[index] = halves[name] = f"{name}/fp16"
                computed_in_half.add(name)
                only_half.add(name)
        elif node.op_type == "Shape" and node.input[0] in computed_in_half:
            node.input[0] = halves[node.input[0]]
        for name in node.input:
            restore(name)
        nodes.append(node)
    for output in model.graph.output:
        restore(output.name)
    return with_nodes(model, nodes)
