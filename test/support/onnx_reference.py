"""ONNX graphs computed node by node by ONNX Runtime, which shares no code with the back ends."""

import os

import onnx
from onnx import TensorProto, helper

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime


def reference_session(graph):
    """Check the graph's types, and return a function from inputs to outputs by name."""
    model = onnx.load_model_from_string(graph)
    onnx.checker.check_model(model, full_check=True)
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(_rounding(model).SerializeToString(), options, ["CPUExecutionProvider"])
    names = [output.name for output in session.get_outputs()]
    return lambda inputs: dict(zip(names, session.run(names, dict(inputs)), strict=True))


def _rounding(model):
    """Store every FP16 tensor in FP16, as a GPU does. Left alone, the CPU would keep FP32 between the nodes."""
    graph = onnx.shape_inference.infer_shapes(model).graph
    halves = {port.name for port in graph.value_info if port.type.tensor_type.elem_type == TensorProto.FLOAT16}
    halves |= {tensor.name for tensor in graph.initializer if tensor.data_type == TensorProto.FLOAT16}
    nodes = []
    for number, node in enumerate(graph.node):
        after = []
        for index, name in enumerate(node.input):
            if name in halves and node.op_type != "Cast":
                node.input[index] = f"{name}/read/{number}/{index}"
                nodes.append(helper.make_node("Cast", [name], [node.input[index]], to=TensorProto.FLOAT))
        for index, name in enumerate(node.output):
            if name in halves and node.op_type != "Cast":
                node.output[index] = f"{name}/computed"
                after.append(helper.make_node("Cast", [node.output[index]], [name], to=TensorProto.FLOAT16))
        nodes += [node, *after]
    rewritten = helper.make_graph(nodes, graph.name, graph.input, graph.output, graph.initializer)
    return helper.make_model(rewritten, opset_imports=model.opset_import, ir_version=model.ir_version)
