"""INT8 on the CPU, in OpenVINO's integer kernels."""

import io
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.inference import engine_cache
from lidar_perception.inference.agreement import Agreement
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.calibration import Calibration
from lidar_perception.inference.cpu import CpuNetwork, Shapes, cpu_flags, has_vnni, import_openvino, run_request
from lidar_perception.inference.int8_check import int8_disagreement

_log = logging.getLogger(__name__)


class CpuInt8Network(CpuNetwork):
    """A bundle's network in INT8. Compiling takes most of a second for each shape, so the result is kept on disk.

    The first graph that it compiles must pass `int8_disagreement`. If that fails, the network goes on in floats,
    unless INT8 is `required`.
    """

    def __init__(self, bundle: Bundle, calibration: Calibration, *, threads: int, required: bool) -> None:
        super().__init__(bundle.graph, threads=threads)
        self._float_precision = self.precision
        self.precision = "int8"
        self._bundle = bundle
        self._calibration = calibration
        self._threads = threads
        self._required = required
        self._int8_options = self._options | {"INFERENCE_PRECISION_HINT": "f32"}
        self._passed_check = False

    def _compile(self, shapes: Shapes) -> Any:
        if self.precision != "int8":
            return super()._compile(shapes)
        path = self._cache_file(shapes)
        stored = engine_cache.read_plan(path)
        if stored is not None:
            with suppress(RuntimeError):
                return self._core.import_model(io.BytesIO(stored), "CPU", self._int8_options)
        graph = self._quantised_graph(shapes)
        compiled = CpuNetwork(graph, threads=self._threads, exact=True)._compile(shapes)
        if disagreement := self._check_once(compiled, graph, shapes):
            self._give_up_int8(disagreement)
            return super()._compile(shapes)
        exported = io.BytesIO()  # Without a stream, what `export_model` returns depends on the release.
        compiled.export_model(exported)
        engine_cache.write_plan(path, exported.getvalue())
        engine_cache.drop_oldest_like(path)
        return compiled

    def _quantised_graph(self, shapes: Shapes) -> bytes:
        # These load onnx, which a warm start can do without.
        from lidar_perception.inference.graphs import read_graph
        from lidar_perception.inference.int8 import to_int8
        from lidar_perception.inference.stacking import stack_rows

        stacked = stack_rows(read_graph(self._bundle.graph), dict(shapes))
        model = to_int8(stacked, self._calibration.activations, for_cpu=True, weight_bits=8 if has_vnni() else 7)
        return bytes(model.SerializeToString())

    def _check_once(self, compiled: Any, graph: bytes, shapes: Shapes) -> Agreement | None:
        if self._passed_check:
            return None
        run = partial(run_request, compiled.create_infer_request())
        sample = self._calibration.sample(dict(shapes))
        disagreement = int8_disagreement(run, graph, sample, self._bundle, threads=self._threads)
        self._passed_check = disagreement is None
        return disagreement

    def _give_up_int8(self, disagreement: Agreement) -> None:
        fault = f"This CPU miscomputes {self._bundle.folder} in INT8 ({disagreement})."
        if self._required:
            raise InputError(f"{fault} Set another precision.")
        _log.warning("%s Going on in %s.", fault, self._float_precision)
        self.precision = self._float_precision

    def _cache_file(self, shapes: Shapes) -> Path:
        machine = import_openvino().__version__, sorted(cpu_flags()), self._int8_options
        key = engine_cache.cache_key(self._calibration, shapes, machine)
        return engine_cache.cache_folder() / f"int8-cpu-{key}.openvino"
