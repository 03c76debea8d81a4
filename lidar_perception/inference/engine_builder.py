"""From an ONNX graph to a serialised TensorRT engine."""

from collections.abc import Mapping

from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import ShapeRange
from lidar_perception.inference.gpu import Gpu

_WORKSPACE_BYTES = 1 << 30


def build_plan(gpu: Gpu, graph: bytes, shapes: Mapping[str, ShapeRange]) -> bytes:
    """Build an engine that computes in exactly the graph's types."""
    with gpu.current():
        return _build(gpu, graph, shapes)  # Its objects are destroyed while the context is still current.


def _build(gpu: Gpu, graph: bytes, shapes: Mapping[str, ShapeRange]) -> bytes:
    trt = gpu.trt
    with gpu.starting_tensorrt():
        builder = trt.Builder(gpu.logger)
    flags = 0
    if gpu.version.startswith("10."):  # It would build an FP16 graph in FP32. TensorRT 11 is always strongly typed.
        flags = 1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
    network = builder.create_network(flags)
    parser = trt.OnnxParser(network, gpu.logger)
    if not parser.parse(graph):
        faults = "; ".join(parser.get_error(index).desc() for index in range(parser.num_errors))
        raise InputError(f"TensorRT {gpu.version} cannot parse the model ({faults}). Export the model again.")
    config = builder.create_builder_config()
    config.clear_flag(trt.BuilderFlag.TF32)  # On by default, it rounds FP32 products to ten bits.
    config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, _WORKSPACE_BYTES)
    inputs = [network.get_input(index) for index in range(network.num_inputs)]
    with_free_axes = [tensor.name for tensor in inputs if -1 in tuple(tensor.shape)]
    if with_free_axes:
        profile = builder.create_optimization_profile()
        for name in with_free_axes:
            profile.set_shape(name, shapes[name].smallest, shapes[name].usual, shapes[name].largest)
        if config.add_optimization_profile(profile) < 0:
            raise InputError("TensorRT rejects the model's shape ranges. Export the model again.")
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise InputError(
            "TensorRT built no engine; its messages above say why. Free GPU memory, or change the precision."
        )
    return bytes(plan)
