"""A strict stand-in for `tensorrt` that computes the ONNX graph from simulated device memory.

Classes, methods and parameters have their real names, so that they can be held against the real bindings.
"""

import enum
import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import onnx
from onnx_reference import reference_session
from simulated_cuda import Machine, driver

from lidar_perception.inference import gpu


def install(monkeypatch, version="10.3.0", **properties):
    """Put a new GPU in the process. `machine.distort(outputs, graph)` can make its engines miscompute."""
    machine = Machine(**properties)
    machine.distort = lambda outputs, graph: outputs
    machine.builds = []
    machine.can_build = True
    cuda = driver(machine)
    monkeypatch.setitem(sys.modules, "pycuda", SimpleNamespace(driver=cuda))
    monkeypatch.setitem(sys.modules, "pycuda.driver", cuda)
    monkeypatch.setitem(sys.modules, "tensorrt", bindings(machine, version))
    monkeypatch.setattr(gpu, "_opened", [])
    return machine


def _shape(port):
    return tuple(axis.dim_value or -1 for axis in port.type.tensor_type.shape.dim)


def _unparsable(model):
    """The restrictions of the parser's source that an edited graph could break."""
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    if model.ir_version > 10 or not 9 <= model.opset_import[0].version <= 20:
        yield "unsupported IR version or opset"
    for node in model.graph.node:
        if node.op_type in ("QuantizeLinear", "DequantizeLinear"):
            scale = constants[node.input[1]]
            zero = constants[node.input[2]]
            if zero.dtype != np.int8 or zero.any() or (scale <= 0).any():
                yield "only symmetric INT8 with positive scales"
            if node.op_type == "QuantizeLinear" and scale.size > 1 and node.input[0] not in constants:
                yield "activations take one scale"


def bindings(machine, version):
    """A module that has the names of `tensorrt` in this version, and no others."""
    is_10 = version.startswith("10.")
    target = [version, machine.name, list(machine.capability)]
    NetworkDefinitionCreationFlag = enum.IntEnum("NetworkDefinitionCreationFlag", {"STRONGLY_TYPED": int(is_10)})
    BuilderFlag = enum.Enum("BuilderFlag", "TF32")
    MemoryPoolType = enum.Enum("MemoryPoolType", "WORKSPACE")
    TensorIOMode = enum.Enum("TensorIOMode", "INPUT OUTPUT")
    DataType = enum.Enum("DataType", {"FLOAT": 1, "UINT8": 2, "INT32": 6, "INT64": 7, "HALF": 10})

    def nptype(trt_type):
        return onnx.helper.tensor_dtype_to_np_dtype(trt_type.value).type

    class Logger:
        WARNING = "warning"

        def __init__(self, min_severity):
            machine.require(min_severity == self.WARNING, "an unknown severity")

    class ITensor:
        name = property(lambda self: self._port.name)
        shape = property(lambda self: _shape(self._port))

        def __init__(self, port):
            self._port = port

    class INetworkDefinition:
        num_inputs = property(lambda self: len(self._model.graph.input))

        def get_input(self, index):
            return ITensor(self._model.graph.input[index])

    class ParserError:
        def __init__(self, text):
            self._text = text

        def desc(self):
            return self._text

    class OnnxParser:
        num_errors = property(lambda self: len(self._errors))

        def __init__(self, network, logger):
            machine.require(isinstance(logger, Logger), "a parser without a logger")
            self._network = network

        def parse(self, model):
            self._network._model = onnx.load_model_from_string(model)
            self._errors = sorted(set(_unparsable(self._network._model)))
            return not self._errors

        def get_error(self, index):
            return ParserError(self._errors[index])

    class IOptimizationProfile:
        def __init__(self):
            self._ranges = {}

        def set_shape(self, input, min, opt, max):
            machine.require(all(a <= b <= c for a, b, c in zip(min, opt, max, strict=True)), "an unordered profile")
            self._ranges[input] = (min, max)

    class IBuilderConfig:
        def __init__(self):
            self._ranges = {}

        def clear_flag(self, flag):
            machine.require(isinstance(flag, BuilderFlag), "no builder flag")

        def set_memory_pool_limit(self, pool, pool_size):
            machine.require(isinstance(pool, MemoryPoolType) and type(pool_size) is int, "no pool or size")

        def add_optimization_profile(self, profile):
            self._ranges = dict(profile._ranges)
            return 0

    class Builder:
        def __init__(self, logger):
            machine.enter("Builder")
            machine.require(isinstance(logger, Logger), "a builder without a logger")

        def create_network(self, flags):
            machine.require(not is_10 or flags == 2, "TensorRT 10 would ignore the graph's precision")
            return INetworkDefinition()

        def create_builder_config(self):
            return IBuilderConfig()

        def create_optimization_profile(self):
            return IOptimizationProfile()

        def build_serialized_network(self, network, config):
            machine.enter("build")
            ranges = {}
            for port in network._model.graph.input:
                shape = _shape(port)
                machine.require(-1 not in shape or port.name in config._ranges, "a free axis without a profile")
                low, high = ranges[port.name] = config._ranges.get(port.name, (shape, shape))
                if any(size != -1 and not a == size == b for a, size, b in zip(low, shape, high, strict=True)):
                    return None
            if not machine.can_build:
                return None
            machine.builds.append(network._model)
            return memoryview(json.dumps([target, ranges]).encode() + b"\n" + network._model.SerializeToString())

    class IExecutionContext:
        def __init__(self, engine):
            self._graph = engine._model.graph
            self._run = engine._run
            self._ranges = engine._ranges
            self._types = engine._types
            self._alive = engine._children
            self._shapes = {}
            self._addresses = {}
            self._output_shapes = {}
            self._alive.append(1)

        def set_input_shape(self, name, shape):
            machine.require(type(shape) in (tuple, list), "a shape that is no tuple or list")
            low, high = self._ranges[name]
            if len(shape) != len(low) or not all(a <= b <= c for a, b, c in zip(low, shape, high, strict=True)):
                return False
            self._shapes[name] = tuple(shape)
            self._output_shapes = {}
            return True

        def get_tensor_shape(self, name):
            machine.require(self._shapes.keys() == self._ranges.keys(), "an output's shape before the inputs' shapes")
            if not self._output_shapes:
                outputs = self._run({key: np.zeros(shape, self._types[key]) for key, shape in self._shapes.items()})
                self._output_shapes = {key: array.shape for key, array in outputs.items()}
            return list((self._shapes | self._output_shapes)[name])

        def set_tensor_address(self, name, memory):
            machine.require(type(memory) is int and name in self._types, "an address that is no int, or no tensor's")
            machine.device_bytes(memory, 0)
            self._addresses[name] = memory
            machine.bound.add(memory)
            return True

        def execute_async_v3(self, stream_handle):
            machine.enter("execute")
            machine.require(type(stream_handle) is int and stream_handle in machine.streams, "no stream's handle")
            machine.require(self._addresses.keys() == self._types.keys(), "a tensor without an address")
            machine.require(len(set(self._addresses.values())) == len(self._types), "two tensors at one address")
            shapes = dict(self._shapes)
            addresses = dict(self._addresses)

            def compute():
                inputs = {}
                for name, shape in shapes.items():
                    kind = self._types[name]
                    size = math.prod(shape) * kind.itemsize
                    machine.require(machine.written.get(addresses[name]) == (kind, size), "a wrong input type or size")
                    inputs[name] = machine.device_bytes(addresses[name], size).view(kind).reshape(shape)
                for name, array in machine.distort(self._run(inputs), self._graph).items():
                    machine.device_bytes(addresses[name], array.nbytes)[:] = array.reshape(-1).view(np.uint8)
                    machine.written[addresses[name]] = (array.dtype, array.nbytes)

            machine.streams[stream_handle]._queue.append(compute)
            return True

        def __del__(self):
            self._alive.pop()
            machine.bound.difference_update(self._addresses.values())
            machine.destroyed("execution context")

    class ICudaEngine:
        num_io_tensors = property(lambda self: len(self._ports))

        def __init__(self, graph, ranges, siblings):
            self._model = onnx.load_model_from_string(graph)
            self._run = reference_session(graph)
            self._ranges = ranges
            self._ports = {port.name: port for port in (*self._model.graph.output, *self._model.graph.input)}
            self._types = {name: np.dtype(nptype(self.get_tensor_dtype(name))) for name in self._ports}
            self._children = []
            self._alive = siblings
            self._alive.append(1)

        def get_tensor_name(self, index):
            return list(self._ports)[index]

        def get_tensor_mode(self, name):
            return TensorIOMode.INPUT if name in self._ranges else TensorIOMode.OUTPUT

        def get_tensor_dtype(self, name):
            return DataType(self._ports[name].type.tensor_type.elem_type)

        def create_execution_context(self):
            machine.enter("create_execution_context")
            return IExecutionContext(self)

        def __del__(self):
            self._alive.pop()
            machine.destroyed("engine", self._children and "an engine destroyed before its execution context")

    class Runtime:
        def __init__(self, logger):
            self._children = []
            machine.enter("Runtime")
            machine.require(isinstance(logger, Logger), "a runtime without a logger")

        def deserialize_cuda_engine(self, serialized_engine):
            machine.enter("deserialize")
            header, graph = bytes(serialized_engine).split(b"\n", 1)
            built_for, ranges = json.loads(header)
            return ICudaEngine(graph, ranges, self._children) if built_for == target else None

        def __del__(self):
            machine.destroyed("runtime", self._children and "a runtime destroyed before its engine")

    kinds = {name: value for name, value in locals().items() if isinstance(value, type)}
    return SimpleNamespace(__version__=version, nptype=nptype, **kinds)
