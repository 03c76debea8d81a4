"""The CPU back end, on OpenVINO."""

import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lidar_perception.arrays import Array
from lidar_perception.errors import InputError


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


class CpuNetwork:
    """Computes in bf16 where the CPU has it, unless `exact`. Compiles once for each input shape."""

    backend = "cpu"

    def __init__(self, graph: Path, *, threads: int, exact: bool = False) -> None:
        self._core = import_openvino().Core()
        try:
            self._model = self._core.read_model(graph)
        except RuntimeError as error:
            raise InputError(f"{graph} is not a readable ONNX file. Export the model again.") from error
        use_bf16 = not exact and "BF16" in self._core.get_property("CPU", "OPTIMIZATION_CAPABILITIES")
        self.precision = "bf16" if use_bf16 else "fp32"
        self._options = {
            "PERFORMANCE_HINT": "LATENCY",
            "INFERENCE_NUM_THREADS": threads,
            "INFERENCE_PRECISION_HINT": "bf16" if use_bf16 else "f32",
            "ENABLE_CPU_PINNING": False,
        }
        self._shapes: dict[str, list[int]] = {}
        self._request: Any = None

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        shapes = {name: list(array.shape) for name, array in inputs.items()}
        if shapes != self._shapes:
            model = self._model.clone()
            model.reshape(shapes)
            self._request = self._core.compile_model(model, "CPU", self._options).create_infer_request()
            self._shapes = shapes
        outputs = self._request.infer(dict(inputs), share_inputs=True, share_outputs=True)
        return {port.any_name: array for port, array in outputs.items()}

    def close(self) -> None:
        self._request, self._shapes = None, {}
