"""The CPU back end, on OpenVINO."""

import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def import_openvino() -> Any:
    """Import the runtime without its model converter, which reports each import to a server."""
    converter = "openvino.tools.ovc"
    if "openvino" in sys.modules:
        return sys.modules["openvino"]
    sys.modules[converter] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("openvino")
    finally:
        del sys.modules[converter]


def cpu_flags() -> set[str]:
    """The CPU's features as Linux names them, or none on another system."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return set()
    for line in lines:
        if line.startswith(("flags", "Features")):
            return set(line.split())
    return set()


def has_int8_instructions() -> bool:
    """Whether this is a CPU on which INT8 is known to be faster than floats."""
    return "avx2" in cpu_flags()


def has_vnni() -> bool:
    """Whether the CPU sums INT8 products in 32 bits.

    Without VNNI, pairs of them are summed in 16 bits, which overflow unless the weights have only 7.
    """
    return bool({"avx512_vnni", "avx_vnni"} & cpu_flags())


def has_only_avx2() -> bool:
    """Whether the CPU has AVX2, but nothing wider and no VNNI. OpenVINO's INT8 is then hardly faster than FP32."""
    return has_int8_instructions() and not has_vnni() and "avx512bw" not in cpu_flags()


def run_request(request: Any, inputs: Mapping[str, Array]) -> dict[str, Array]:
    """Run an OpenVINO request, and return outputs that belong to the caller.

    The request gets new tensors to write into, which spares a copy. That needs their shapes beforehand, so the outputs
    of a graph whose shapes depend on its values are copied. So is an input that is passed on as it is, which older
    releases would not write into a new tensor.
    """
    ports = request.model_outputs
    takes_new_tensors = all(port.partial_shape.is_static and port.names.isdisjoint(inputs) for port in ports)
    if takes_new_tensors:
        for index, port in enumerate(ports):
            request.set_output_tensor(index, import_openvino().Tensor(port.element_type, port.shape))
    outputs = request.infer(dict(inputs), share_inputs=True, share_outputs=takes_new_tensors)
    return {port.any_name: array for port, array in outputs.items()}


class CpuNetwork:
    """An ONNX graph on the CPU, compiled once for each shape of its inputs.

    It computes floats in bf16 where the CPU has it, unless `exact`. Unless `fold_int8`, a quantised graph is computed
    in floats, step by step as it is written.
    """

    backend = "cpu"
    warning = ""

    def __init__(
        self, graph: Path | bytes, *, threads: int, exact: bool = False, fold_int8: bool = True, shapes_kept: int = 4
    ) -> None:
        self._core = import_openvino().Core()
        try:
            self._model = self._core.read_model(graph)
        except RuntimeError as error:
            name = graph if isinstance(graph, Path) else "The model"
            raise InputError(f"{name} is not a readable ONNX file. Export the model again.") from error
        use_bf16 = not exact and "BF16" in self._core.get_property("CPU", "OPTIMIZATION_CAPABILITIES")
        self.precision = "bf16" if use_bf16 else "fp32"
        self._options = {
            "PERFORMANCE_HINT": "LATENCY",
            "INFERENCE_NUM_THREADS": threads,
            "INFERENCE_PRECISION_HINT": "bf16" if use_bf16 else "f32",
            "ENABLE_CPU_PINNING": False,
        }
        if not fold_int8:
            self._options["LP_TRANSFORMS_MODE"] = False
        self._shapes_kept = shapes_kept
        self._requests: dict[Shapes, Any] = {}  # The one that was used longest ago comes first.

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The outputs for these inputs."""
        shapes = tuple((name, array.shape) for name, array in inputs.items())
        request = self._requests.pop(shapes, None)
        if request is None:
            if len(self._requests) == self._shapes_kept:
                del self._requests[next(iter(self._requests))]
            request = self._compile(shapes).create_infer_request()
        self._requests[shapes] = request
        return run_request(request, inputs)

    def close(self) -> None:
        """Release the compiled graphs."""
        self._requests.clear()

    def _compile(self, shapes: Shapes) -> Any:
        model = self._model.clone()
        model.reshape({name: list(shape) for name, shape in shapes})
        return self._core.compile_model(model, "CPU", self._options)
