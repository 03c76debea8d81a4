"""The kernels as a back end, and the check that they must pass before they are used."""

import logging
from collections.abc import Mapping
from functools import lru_cache, partial
from pathlib import Path

import llvmlite
import numba
import numpy as np

from lidar_perception import kernels
from lidar_perception.core.arrays import Array
from lidar_perception.inference import engine_cache
from lidar_perception.inference.avx2.kernels import run_tasks
from lidar_perception.inference.avx2.layers import UnknownLayerError, find_layers, require
from lidar_perception.inference.avx2.plan import COUNTERS, Plan
from lidar_perception.inference.avx2.planning import Planner
from lidar_perception.inference.avx2.weights import WEIGHT_BITS
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.calibration import Calibration
from lidar_perception.inference.cpu import cpu_flags
from lidar_perception.inference.graphs import read_graph
from lidar_perception.inference.int8 import to_int8
from lidar_perception.inference.int8_check import int8_disagreement
from lidar_perception.kernels.integer_vectors import compiles_avx2
from lidar_perception.kernels.jit import in_parallel

_SHAPES_KEPT = 4
_CODE_FOLDERS = (Path(__file__).parent, Path(kernels.__file__).parent)  # The kernels, and all that they call.
_log = logging.getLogger(__name__)


class Avx2Network:
    """Computes the INT8 graph with seven-bit weights, and its first layer in INT16.

    It raises UnknownLayerError for a graph that the kernels cannot compute.
    """

    backend = "cpu"
    precision = "int8"
    warning = ""

    def __init__(self, bundle: Bundle, calibration: Calibration, *, threads: int) -> None:
        layers = find_layers(read_graph(bundle.graph), calibration.activations)
        (given,) = calibration.inputs.values()
        require(given.dtype == "float32" and given.shapes.largest[0] == 1)
        planner = Planner(layers, calibration)
        planner.plan(given.shapes.usual[1:])  # A graph that does not fit its usual input is declined now.
        self.threads = threads
        self._output_name = layers[-1].output
        self._plan_for = lru_cache(_SHAPES_KEPT)(partial(_plan, planner, bundle))

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The outputs for one image."""
        (batch,) = inputs.values()
        (image,) = np.require(batch, np.float32, ["C", "A", "W"])
        plan, output_shape = self._plan_for(image.shape)
        output = np.empty(output_shape, np.float32)
        counters = np.zeros(COUNTERS, np.int64)
        in_parallel(run_tasks, self.threads, self.threads, plan, image, output, counters)
        return {self._output_name: output[None]}

    def close(self) -> None:
        """Release the plans and their memory."""
        self._plan_for.cache_clear()


def open_avx2(bundle: Bundle, calibration: Calibration, *, threads: int) -> Avx2Network | None:
    """The bundle's network in our own kernels, or None where OpenVINO must run it.

    That is so if numba is set to compile for another CPU, if the graph has other layers, or if the check fails.
    """
    if not compiles_avx2():
        return None
    try:
        network = Avx2Network(bundle, calibration, threads=threads)
    except UnknownLayerError:
        return None
    return network if _passes_check(network, bundle, calibration) else None


def _plan(planner: Planner, bundle: Bundle, shape: tuple[int, ...]) -> tuple[Plan, tuple[int, ...]]:
    try:
        return planner.plan(shape)
    except UnknownLayerError:
        raise RuntimeError(f"The layers of {bundle.folder} do not fit an input of {shape}.") from None


def _passes_check(network: Avx2Network, bundle: Bundle, calibration: Calibration) -> bool:
    """Whether the kernels compute the graph as it is written. A pass is remembered, to keep later starts quick."""
    record = _record_of_pass(calibration)
    if engine_cache.read_plan(record) is not None:
        return True
    # The kernels take the input in 16 bits, which is nearer to floats than to INT8.
    inner = {name: entry for name, entry in calibration.activations.items() if name not in calibration.inputs}
    graph = to_int8(read_graph(bundle.graph), inner, for_cpu=True, weight_bits=WEIGHT_BITS).SerializeToString()
    disagreement = int8_disagreement(network, graph, calibration.sample(), bundle, threads=network.threads)
    network.close()  # The sample's shape may never come again.
    if disagreement:
        _log.warning(
            "The AVX2 kernels miscompute %s on this CPU (%s). Going on with OpenVINO, which is slower. "
            "Please report this.",
            bundle.folder,
            disagreement,
        )
        return False
    engine_cache.write_plan(record, b"")
    engine_cache.drop_oldest_like(record)
    return True


def _record_of_pass(calibration: Calibration) -> Path:
    """A file name that changes with the model, the CPU, the compiler and the kernels' code."""
    code = engine_cache.code_hash(path for folder in _CODE_FOLDERS for path in sorted(folder.glob("*.py")))
    key = engine_cache.cache_key(calibration, sorted(cpu_flags()), numba.__version__, llvmlite.__version__, code)
    return engine_cache.cache_folder() / f"int8-avx2-{key}.passed"
