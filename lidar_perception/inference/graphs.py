"""Reading ONNX graphs, and the little editing that the FP16 and INT8 forms share."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped,unused-ignore]
from onnx import helper, numpy_helper

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError

OPSET = 17
IR_VERSION = 8
WEIGHTED = frozenset({"Conv", "ConvTranspose", "Gemm", "MatMul"})

# From the support matrix of TensorRT 10's parser, without control flow, chance, and shapes that depend on values.
_OPERATORS = """
    Abs Acos Acosh Add And ArgMax ArgMin Asin Asinh Atan Atanh AveragePool BatchNormalization Cast CastLike Ceil Celu
    Clip Concat Constant ConstantOfShape Conv ConvTranspose Cos Cosh CumSum DepthToSpace DequantizeLinear Div Einsum
    Elu Equal Erf Exp Expand Flatten Floor Gather GatherElements GatherND Gemm GlobalAveragePool GlobalMaxPool Greater
    GreaterOrEqual GridSample HardSigmoid HardSwish Identity InstanceNormalization IsInf IsNaN LayerNormalization
    LeakyRelu Less LessOrEqual Log LogSoftmax LpNormalization MatMul Max MaxPool Mean Min Mod Mul Neg Not OneHot Or
    PRelu Pad Pow QuantizeLinear Range Reciprocal ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean
    ReduceMin ReduceProd ReduceSum ReduceSumSquare Relu Reshape Resize Round ScatterElements ScatterND Selu Shape
    Sigmoid Sign Sin Sinh Size Slice Softmax Softplus Softsign SpaceToDepth Split Sqrt Squeeze Sub Sum Tan Tanh Tile
    TopK Transpose Trilu Unsqueeze Where Xor
"""
# For some operators, the input that holds their axes, which TensorRT takes only as a constant.
_AXES_INPUT = {"Slice": 3, "CumSum": 1, "Squeeze": 1, "Unsqueeze": 1, "ReduceSum": 1}


def read_graph(path: Path) -> onnx.ModelProto:
    """Load a graph with every constant as an initializer, which is where the editing looks for weights."""
    try:
        model = onnx.load_model_from_string(path.read_bytes())
        if any(tensor.external_data for tensor in model.graph.initializer):
            raise InputError(f"{path} keeps its weights in other files. Export the model as one file.")
        onnx.checker.check_model(model)
    except (DecodeError, onnx.checker.ValidationError) as error:
        raise InputError(f"{path} is not a readable ONNX file. Export the model again.") from error
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    nodes = []
    for node in model.graph.node:
        if node.op_type == "Constant" and node.attribute[0].name == "value":
            source = node.attribute[0].t
        elif node.op_type == "Identity" and node.input[0] in tensors:
            source = tensors[node.input[0]]
        else:
            nodes.append(node)
            continue
        add_constant(model, node.output[0], numpy_helper.to_array(source))
        tensors[node.output[0]] = model.graph.initializer[-1]
    return with_nodes(model, nodes)


def constants(model: onnx.ModelProto) -> dict[str, Array]:
    """A graph's initializers by name."""
    return {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}


def count_uses(model: onnx.ModelProto) -> Counter[str]:
    """How often each tensor is read, by a node or as an output."""
    uses = Counter(name for node in model.graph.node for name in node.input)
    uses.update(port.name for port in model.graph.output)
    return uses


def add_constant(model: onnx.ModelProto, name: str, value: Array) -> str:
    """Add an initializer to a graph, and return its name."""
    model.graph.initializer.append(numpy_helper.from_array(value, name))
    return name


def with_nodes(model: onnx.ModelProto, nodes: Iterable[onnx.NodeProto]) -> onnx.ModelProto:
    """A copy that has these nodes, and only the constants that they use."""
    graph = model.graph
    nodes = list(nodes)
    used = {name for node in nodes for name in node.input} | {output.name for output in graph.output}
    kept = [tensor for tensor in graph.initializer if tensor.name in used]
    return helper.make_model(
        helper.make_graph(nodes, graph.name, graph.input, graph.output, kept),
        opset_imports=model.opset_import,
        ir_version=IR_VERSION,
    )


def attribute(node: onnx.NodeProto, name: str, default: object) -> object:
    """The value of a node's attribute, or the default if it has none of that name."""
    return next((helper.get_attribute_value(entry) for entry in node.attribute if entry.name == name), default)


def tensorrt_obstacles(model: onnx.ModelProto) -> list[str]:
    """What in a graph from `read_graph` TensorRT 10 would not parse."""
    found = {f"opset {entry.version}" for entry in model.opset_import if not entry.domain and entry.version != OPSET}
    fixed = {tensor.name for tensor in model.graph.initializer}
    found.update(filter(None, (_obstacle(node, fixed) for node in model.graph.node)))
    return sorted(found)


def _obstacle(node: onnx.NodeProto, fixed: set[str]) -> str:
    """Why TensorRT would not parse a node, or nothing. `fixed` names the graph's constants."""
    operator = node.op_type
    if node.domain or operator not in _OPERATORS.split():
        return str(operator)
    has_axes = operator in _AXES_INPUT and _AXES_INPUT[operator] < len(node.input)
    axes = node.input[_AXES_INPUT[operator]] if has_axes else ""
    if axes and axes not in fixed:
        return f"{operator} with computed axes"
    if operator == "Squeeze" and not has_axes:
        return "Squeeze without axes"
    if operator == "Resize" and attribute(node, "mode", b"nearest") == b"cubic":
        return "cubic Resize"
    if operator == "ScatterND" and attribute(node, "reduction", b"none") != b"none":
        return "ScatterND with a reduction"
    if operator == "MaxPool":
        dilated = attribute(node, "dilations", [1]) not in ([1], [1, 1], [1, 1, 1])
        if dilated or len(node.output) > 1:
            return "MaxPool with indices or dilation"
    return ""
