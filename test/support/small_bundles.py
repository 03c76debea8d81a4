"""Small networks with seeded weights, as finished bundles."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from lidar_perception.inference.bundle import Metadata, ShapeRange, load_bundle, write_metadata
from lidar_perception.inference.finishing import finish_bundle

CLASSES = ("a", "b", "c", "d")
SHAPES = {"features": ShapeRange(smallest=(1, 3, 4, 8), usual=(1, 3, 16, 64), largest=(1, 3, 32, 128))}


def features(rows=16, columns=64, seed=0):
    """A seeded input for `encoder_decoder`."""
    return {"features": np.random.default_rng(seed).normal(size=(1, 3, rows, columns)).astype(np.float32)}


def points(seed=0):
    """Seeded inputs for `point_network`."""
    random = np.random.default_rng(seed)
    return {
        "points": random.normal(size=(200, 3)).astype(np.float32),
        "near": random.integers(0, 200, (50, 6), "int32"),
    }


def assert_outputs_belong_to_the_caller(network, inputs, other_inputs):
    """Outputs outlast later calls and the network's end, and writing into them does no harm. It closes the network."""
    first = network(inputs)
    expected = {name: array.copy() for name, array in first.items()}
    for name, array in network(other_inputs).items():
        assert not np.array_equal(array, expected[name])
        array.fill(0)
    np.testing.assert_equal(first, expected)
    np.testing.assert_equal(network(inputs), expected)
    network.close()
    for array in inputs.values():
        array.fill(0)
    np.testing.assert_equal(first, expected)


def make_model(nodes, inputs, outputs, constants, opset=17):
    """An ONNX model. Each input and output is a name, a type and a shape."""
    graph = helper.make_graph(
        nodes,
        "small",
        [helper.make_tensor_value_info(*port) for port in inputs],
        [helper.make_tensor_value_info(*port) for port in outputs],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=10)


def _weights(seed, gain, **shapes):
    random = np.random.default_rng(seed)
    return {
        name: (gain * random.normal(size=shape) / np.sqrt(np.prod(shape[1:]) / 2)).astype(np.float32)
        for name, shape in shapes.items()
    }


def encoder_decoder(seed=0, gain=1.0):
    """An image network with free height and width, a residual, a skip, and both ways of scaling up."""
    node = helper.make_node
    nodes = [
        node("Conv", ["features", "stem", "bias"], ["s"], pads=[1] * 4),
        node("Relu", ["s"], ["skip"]),
        node("Conv", ["skip", "down"], ["d"], pads=[1] * 4, strides=[2, 2]),
        node("Relu", ["d"], ["low"]),
        node("Identity", ["down"], ["shared"]),
        node("Conv", ["low", "shared"], ["m"], pads=[1] * 4),
        node("Add", ["m", "low"], ["sum"]),
        node("Relu", ["sum"], ["deep"]),
        node("Constant", [], ["twice"], value=numpy_helper.from_array(np.float32([1, 1, 2, 2]))),
        node(
            "Resize",
            ["deep", "", "twice"],
            ["resized"],
            coordinate_transformation_mode="asymmetric",
            nearest_mode="floor",
        ),
        node("ConvTranspose", ["deep", "up"], ["spread"], strides=[2, 2]),
        node("Concat", ["skip", "resized", "spread"], ["joined"], axis=1),
        node("Conv", ["joined", "head"], ["logits"]),
    ]
    weights = _weights(seed, gain, stem=(8, 3, 3, 3), bias=(8,), down=(8, 8, 3, 3), up=(8, 6, 2, 2), head=(4, 22, 1, 1))
    ports = [(name, TensorProto.FLOAT, [1, size, "rows", "columns"]) for name, size in (("features", 3), ("logits", 4))]
    return make_model(nodes, ports[:1], ports[1:], weights)


def point_network():
    """A network on points, with fixed shapes, two inputs and two outputs of differing types."""
    node = helper.make_node
    nodes = [
        node("MatMul", ["points", "lift"], ["lifted"]),
        node("Relu", ["lifted"], ["active"]),
        node("MatMul", ["active", "mix"], ["mixed"]),
        node("Gather", ["mixed", "near"], ["groups"]),
        node("ReduceMax", ["groups"], ["pooled"], axes=[1], keepdims=0),
        node("Gather", ["active", "near"], ["members"]),
        node("ReduceMean", ["members"], ["mean"], axes=[1], keepdims=0),
        node("Concat", ["pooled", "mean"], ["both"], axis=1),
        node("Gemm", ["both", "head"], ["logits"], transB=1),
        node("Softmax", ["logits"], ["scores"]),
        node("ArgMax", ["logits"], ["labels"], axis=1, keepdims=0),
    ]
    inputs = [("points", TensorProto.FLOAT, [200, 3]), ("near", TensorProto.INT32, [50, 6])]
    outputs = [("scores", TensorProto.FLOAT, [50, 4]), ("labels", TensorProto.INT64, [50])]
    return make_model(nodes, inputs, outputs, _weights(0, 1.0, lift=(3, 16), mix=(16, 16), head=(4, 32)))


def write_bundle(folder, model=None, samples=None, shapes=SHAPES, **options):
    """Write and calibrate a bundle, by default of `encoder_decoder`, and return it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.onnx").write_bytes((model or encoder_decoder()).SerializeToString())
    write_metadata(folder, Metadata(task="small", classes=CLASSES, input={}))
    samples = [features(seed=seed) for seed in (1, 2, 3)] if samples is None else samples
    finish_bundle(folder, samples, shapes=shapes, **options)
    return load_bundle(folder, task="small", default="")
