"""A rewrite that spares the CPU the joining of channels, for which its threads would fight over every cache line."""

from collections.abc import Mapping

import onnx
from onnx import helper, numpy_helper

from lidar_perception.inference.graphs import attribute, count_uses, with_nodes


def stack_rows(original: onnx.ModelProto, shapes: Mapping[str, tuple[int, ...]]) -> onnx.ModelProto:
    """Where equal images are joined only for a 1 x 1 convolution, put them one below the other instead.

    A kernel of one tap per image, dilated by their height, then gives the same sums. It holds for these input shapes.
    """
    model = with_nodes(original, original.graph.node)
    sizes = _sizes(original, shapes)
    uses = count_uses(model)
    weights = {tensor.name: tensor for tensor in model.graph.initializer}
    joins = {node.output[0]: node for node in model.graph.node if _joins_channels(node)}
    for node in model.graph.node:
        if node.op_type != "Conv" or node.input[0] not in joins or node.input[1] not in weights:
            continue
        join = joins[node.input[0]]
        weight = weights[node.input[1]]
        size, *other_sizes = {sizes.get(name, ()) for name in join.input}
        joins_equal_images = len(size) == 4 and all(size) and not other_sizes
        nothing_else_reads = uses[weight.name] == uses[node.input[0]] == 1
        if joins_equal_images and nothing_else_reads and _is_pointwise(node, weight):
            _, channels, rows, _ = size
            taps = numpy_helper.to_array(weight).reshape(-1, len(join.input), channels, 1).transpose(0, 2, 1, 3)
            weight.CopyFrom(numpy_helper.from_array(taps, weight.name))
            _set_only_attribute(join, "axis", 2)
            _set_only_attribute(node, "dilations", [rows, 1])
    return model


def _joins_channels(node: onnx.NodeProto) -> bool:
    return node.op_type == "Concat" and attribute(node, "axis", 0) == 1


def _is_pointwise(convolution: onnx.NodeProto, weight: onnx.TensorProto) -> bool:
    return (
        weight.dims[2:] == [1, 1]
        and attribute(convolution, "group", 1) == 1
        and attribute(convolution, "strides", [1, 1]) == [1, 1]
        and attribute(convolution, "pads", [0] * 4) == [0] * 4
    )


def _set_only_attribute(node: onnx.NodeProto, name: str, value: int | list[int]) -> None:
    del node.attribute[:]
    node.attribute.append(helper.make_attribute(name, value))


def _sizes(original: onnx.ModelProto, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
    """The shape of each inner tensor for these input shapes. An axis that cannot be told has 0."""
    model = with_nodes(original, original.graph.node)
    for port in model.graph.input:
        for axis, size in zip(port.type.tensor_type.shape.dim, shapes.get(port.name, ()), strict=False):
            axis.dim_value = size
    known = onnx.shape_inference.infer_shapes(model).graph.value_info
    return {entry.name: tuple(axis.dim_value for axis in entry.type.tensor_type.shape.dim) for entry in known}
