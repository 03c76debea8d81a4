"""A rewrite that spares the CPU the joining of channels, for which its threads would fight over every cache line."""

from collections import Counter
from collections.abc import Mapping

import onnx
from onnx import helper, numpy_helper

from lidar_perception.inference.graphs import attribute, with_nodes


def stack_rows(original: onnx.ModelProto, shapes: Mapping[str, tuple[int, ...]]) -> onnx.ModelProto:
    """Where equal images are joined only for a 1 x 1 convolution, put them one below the other instead.

    A kernel of one tap per image, dilated by their height, then gives the same sums. It holds for these input shapes.
    """
    model = with_nodes(original, original.graph.node)
    sizes, graph = _sizes(original, shapes), model.graph
    uses = Counter([name for node in graph.node for name in node.input] + [port.name for port in graph.output])
    joins = {
        node.output[0]: node for node in graph.node if node.op_type == "Concat" and attribute(node, "axis", 0) == 1
    }
    weights = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        if node.op_type != "Conv" or node.input[0] not in joins or node.input[1] not in weights:
            continue
        join, weight = joins[node.input[0]], weights[node.input[1]]
        size, *others = {sizes.get(name, ()) for name in join.input}
        plain = attribute(node, "group", 1) == 1 and attribute(node, "strides", [1, 1]) == [1, 1]
        pointwise = weight.dims[2:] == [1, 1] and attribute(node, "pads", [0] * 4) == [0] * 4
        if (
            plain
            and pointwise
            and len(size) == 4
            and all(size)
            and not others
            and uses[weight.name] == uses[node.input[0]] == 1
        ):
            taps = numpy_helper.to_array(weight).reshape(-1, len(join.input), size[1], 1).transpose(0, 2, 1, 3)
            weight.CopyFrom(numpy_helper.from_array(taps, weight.name))
            del join.attribute[:], node.attribute[:]
            join.attribute.append(helper.make_attribute("axis", 2))
            node.attribute.append(helper.make_attribute("dilations", [size[2], 1]))
    return model


def _sizes(original: onnx.ModelProto, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
    """An axis that cannot be told has 0."""
    model = with_nodes(original, original.graph.node)
    for port in model.graph.input:
        for axis, size in zip(port.type.tensor_type.shape.dim, shapes.get(port.name, ()), strict=False):
            axis.dim_value = size
    known = onnx.shape_inference.infer_shapes(model).graph.value_info
    return {entry.name: tuple(axis.dim_value for axis in entry.type.tensor_type.shape.dim) for entry in known}
