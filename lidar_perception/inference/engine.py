"""A TensorRT engine on the GPU, with its stream and buffers."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.inference.gpu import Gpu


class UnusablePlanError(InputError):
    """TensorRT does not accept a serialised engine."""


@dataclass
class _Buffer:
    """Room for one tensor in pinned host memory and on the GPU."""

    pinned: Array
    device: Any

    def view(self, shape: tuple[int, ...]) -> Array:
        return self.pinned[: math.prod(shape)].reshape(shape)


class Engine:
    """A loaded engine, which any thread may call, one at a time. It takes all memory once, for the `largest` inputs."""

    def __init__(self, gpu: Gpu, plan: bytes, largest: Mapping[str, tuple[int, ...]]) -> None:
        self._gpu = gpu
        self._runtime: Any = None
        self._engine: Any = None
        self._execution: Any = None
        self._stream: Any = None
        self._buffers: dict[str, _Buffer] = {}
        self._input_shapes: dict[str, tuple[int, ...]] = {}
        self._output_shapes: dict[str, tuple[int, ...]] = {}
        try:
            with gpu.current():
                self._load(plan, largest)
        except BaseException:
            self.close()
            raise

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the outputs by name, copied out of the pinned buffers that the next call overwrites."""
        cuda = self._gpu.cuda  # The stream gets no local name, or a traceback would keep it beyond `close`.
        with self._gpu.current():
            self._set_shapes({name: array.shape for name, array in inputs.items()})
            outputs = {name: self._buffers[name].view(shape) for name, shape in self._output_shapes.items()}
            try:
                for name, array in inputs.items():
                    staged = self._buffers[name].view(array.shape)
                    np.copyto(staged, array)
                    cuda.memcpy_htod_async(self._buffers[name].device, staged, self._stream)
                _require(self._execution.execute_async_v3(self._stream.handle), "run the engine")
                for name, array in outputs.items():
                    cuda.memcpy_dtoh_async(array, self._buffers[name].device, self._stream)
            finally:
                self._stream.synchronize()
        return {name: array.copy() for name, array in outputs.items()}

    def close(self) -> None:
        """Release each thing before what it depends on. A failed GPU is no reason to fail here too."""
        with suppress(InputError), self._gpu.current():
            if self._stream is not None:
                with suppress(self._gpu.cuda.Error):
                    self._stream.synchronize()
            self._execution = None
            self._engine = None
            self._runtime = None
            while self._buffers:
                _, buffer = self._buffers.popitem()
                buffer.device.free()  # Pinned memory goes with its last view.
            self._stream = None

    def _load(self, plan: bytes, largest: Mapping[str, tuple[int, ...]]) -> None:
        trt = self._gpu.trt
        cuda = self._gpu.cuda
        with self._gpu.starting_tensorrt():
            self._runtime = trt.Runtime(self._gpu.logger)
        self._engine = self._runtime.deserialize_cuda_engine(plan)
        if self._engine is None:
            raise UnusablePlanError("TensorRT cannot load the engine; its messages above say why. Free GPU memory.")
        self._execution = self._engine.create_execution_context()
        _require(self._execution is not None, "reserve the engine's memory")
        self._stream = cuda.Stream()
        names = [self._engine.get_tensor_name(index) for index in range(self._engine.num_io_tensors)]
        self._output_shapes = {
            name: () for name in names if self._engine.get_tensor_mode(name) == trt.TensorIOMode.OUTPUT
        }
        self._set_shapes(dict(largest))
        for name, shape in (self._input_shapes | self._output_shapes).items():
            dtype = np.dtype(trt.nptype(self._engine.get_tensor_dtype(name)))
            pinned = cuda.pagelocked_empty(math.prod(shape), dtype)
            self._buffers[name] = _Buffer(pinned, cuda.mem_alloc(pinned.nbytes))
            _require(self._execution.set_tensor_address(name, int(self._buffers[name].device)), f"bind {name}")

    def _set_shapes(self, shapes: dict[str, tuple[int, ...]]) -> None:
        if shapes == self._input_shapes:
            return
        self._input_shapes = {}
        for name, shape in shapes.items():
            _require(self._execution.set_input_shape(name, shape), f"take {name} in the shape {shape}")
        for name in self._output_shapes:
            self._output_shapes[name] = tuple(self._execution.get_tensor_shape(name))
            _require(min(self._output_shapes[name], default=0) >= 0, f"work out the shape of {name}")
        self._input_shapes = shapes


def _require(succeeded: bool, action: str) -> None:
    if not succeeded:
        raise InputError(f"TensorRT could not {action}; its messages above say why. Run `lidar-perception doctor`.")
