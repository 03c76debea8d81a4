"""The TensorRT back end."""

import logging
import threading
import weakref
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.inference import engine_cache
from lidar_perception.inference.agreement import compare
from lidar_perception.inference.bundle import Bundle, ShapeRange
from lidar_perception.inference.calibration import Calibration
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.engine import Engine, UnusablePlanError
from lidar_perception.inference.engine_builder import build_plan
from lidar_perception.inference.gpu import Gpu

_log = logging.getLogger(__name__)


class DisagreementError(InputError):
    """A precision does not give the CPU's results."""


def gpu_graph(bundle: Bundle, calibration: Calibration, precision: str) -> bytes:
    """The ONNX graph that an engine of this precision is built from."""
    from lidar_perception.inference import fp16, graphs, int8  # These load onnx, which a warm start can do without.

    model = graphs.read_graph(bundle.graph)
    if precision == "fp16":
        model = fp16.to_fp16(model)
    elif precision == "int8":
        model = int8.to_int8(model, calibration.activations, for_cpu=False)
    return bytes(model.SerializeToString())


class TensorRtNetwork:
    """A bundle's network on the GPU. It takes its engine from the cache, or builds one and checks it on the CPU."""

    backend = "tensorrt"
    warning = ""

    def __init__(self, gpu: Gpu, bundle: Bundle, calibration: Calibration, precision: str, *, threads: int) -> None:
        if precision == "fp16" and not calibration.fits_fp16:
            raise DisagreementError(f"The values in {bundle.folder} would overflow FP16. Set the precision to fp32.")
        self.precision = precision
        self._gpu = gpu
        self._bundle = bundle
        self._calibration = calibration
        self._threads = threads
        self._lock = threading.Lock()
        self._open(calibration.shapes)

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The outputs for these inputs."""
        if inputs.keys() != self._shapes.keys():
            raise ValueError(f"The network takes {sorted(self._shapes)}, not {sorted(inputs)}.")
        with self._lock:
            if not self._release.alive:
                raise ValueError("The network is closed.")
            if not all(self._shapes[name].covers(array.shape) for name, array in inputs.items()):
                _log.warning("The engine does not cover the input %s.", [array.shape for array in inputs.values()])
                release_narrow_engine = self._release
                self._open({name: _widened(self._shapes[name], array.shape) for name, array in inputs.items()})
                release_narrow_engine()
            return self._engine(inputs)

    def close(self) -> None:
        """Release the engine and its memory on the GPU."""
        with self._lock:
            self._release()

    def _open(self, shapes: dict[str, ShapeRange]) -> None:
        path = engine_cache.engine_path(self._gpu, self._calibration, self.precision, shapes)
        engine = self._load(path, shapes)
        if engine is None:
            with engine_cache.building_alone():  # Whoever held the lock may have built this very engine.
                engine = self._load(path, shapes) or self._build(path, shapes)
        self._engine = engine
        self._shapes = shapes
        self.engine_file = path
        self._release = weakref.finalize(self, engine.close)  # Also at exit, while CUDA is still there.

    def _load(self, path: Path, shapes: Mapping[str, ShapeRange]) -> Engine | None:
        """The cached engine, unless it is missing or damaged, or TensorRT rejects it."""
        plan = engine_cache.read_plan(path)
        if plan is not None:
            with suppress(UnusablePlanError):
                return Engine(self._gpu, plan, _largest(shapes))
        return None

    def _build(self, path: Path, shapes: Mapping[str, ShapeRange]) -> Engine:
        """A new engine, which is cached once it has passed its check."""
        _log.info("Building the %s engine of %s. This can take minutes.", self.precision, self._bundle.folder)
        graph = gpu_graph(self._bundle, self._calibration, self.precision)
        plan = build_plan(self._gpu, graph, shapes)
        engine = self._checked(Engine(self._gpu, plan, _largest(shapes)), graph, shapes)
        engine_cache.write_plan(path, plan)
        return engine

    def _checked(self, engine: Engine, graph: bytes, shapes: Mapping[str, ShapeRange]) -> Engine:
        """The engine, if it agrees with the CPU. INT8 is held against the same INT8 graph, and floats against FP32."""
        try:
            sample = self._calibration.sample({name: entry.usual for name, entry in shapes.items()})
            reference = graph if self.precision == "int8" else self._bundle.graph
            with closing(CpuNetwork(reference, threads=self._threads, exact=True, fold_int8=False)) as cpu:
                agreement = compare(engine(sample), cpu(sample), len(self._bundle.metadata.classes))
            if not agreement.suits(self.precision):
                remedy = "Install another TensorRT release" if self.precision == "fp32" else "Set the precision to fp32"
                raise DisagreementError(
                    f"The {self.precision} engine of {self._bundle.folder} disagrees with the CPU "
                    f"({agreement}). {remedy}."
                )
        except BaseException:
            engine.close()
            raise
        _log.info("The engine agrees with the CPU: %s.", agreement)
        return engine


def _largest(shapes: Mapping[str, ShapeRange]) -> dict[str, tuple[int, ...]]:
    return {name: entry.largest for name, entry in shapes.items()}


def _widened(shapes: ShapeRange, shape: tuple[int, ...]) -> ShapeRange:
    """A range that also covers this shape, and is tuned for it."""
    smallest = tuple(min(pair) for pair in zip(shapes.smallest, shape, strict=True))
    largest = tuple(max(pair) for pair in zip(shapes.largest, shape, strict=True))
    return ShapeRange(smallest=smallest, usual=shape, largest=largest)
