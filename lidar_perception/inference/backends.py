"""Choosing a back end and a precision for a bundle."""

import logging
from contextlib import closing
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings
from lidar_perception.inference.bundle import CALIBRATION_FILE, Bundle
from lidar_perception.inference.calibration import Calibration, read_calibration
from lidar_perception.inference.cpu import CpuNetwork, has_int8_instructions, has_only_avx2
from lidar_perception.inference.cpu_int8 import CpuInt8Network
from lidar_perception.inference.gpu import gpu_is_present, open_gpu
from lidar_perception.inference.network import Network
from lidar_perception.inference.tensorrt_network import DisagreementError, TensorRtNetwork
from lidar_perception.kernels.jit import default_threads
from lidar_perception.kernels.versions import NUMBA_IS_TESTED

_log = logging.getLogger(__name__)


def open_network(bundle: Bundle, settings: InferenceSettings) -> Network:
    """Open the bundle as the settings ask, and log what runs it and why."""
    if settings.backend == "cpu":
        return _announced(bundle, _open_cpu(bundle, settings), "as set")
    try:
        return _announced(bundle, _open_tensorrt(bundle, settings), f"on {open_gpu().name}")
    except InputError as error:
        if settings.backend == "tensorrt":
            raise InputError(
                f"The back end is set to tensorrt rather than auto or cpu, but cannot run: {error}"
            ) from error
        network = _open_cpu(bundle, settings)
        if not gpu_is_present():
            cause = str(error).split(". ")[0]
            return _announced(bundle, network, f"as {cause}")
        network.warning = f"The GPU is not used: {error} To do without it, set the back end to cpu."
        _log.warning("%s", network.warning)
        return _announced(bundle, network, "as TensorRT failed")


def build_engine(bundle: Bundle, settings: InferenceSettings) -> Path:
    """Build and check the engine that `open_network` would use on this machine, and return its file."""
    with closing(_open_tensorrt(bundle, settings)) as network:
        if not network.engine_file.is_file():
            raise InputError(f"Cannot write to {network.engine_file.parent}. Set XDG_CACHE_HOME to a writable folder.")
        return network.engine_file


def _open_tensorrt(bundle: Bundle, settings: InferenceSettings) -> TensorRtNetwork:
    """The network on the GPU. `auto` is FP16, or FP32 where that does not give the CPU's results."""
    gpu = open_gpu()
    calibration = read_calibration(bundle)
    threads = settings.threads or default_threads()
    if settings.precision != "auto":
        return TensorRtNetwork(gpu, bundle, calibration, settings.precision, threads=threads)
    try:
        return TensorRtNetwork(gpu, bundle, calibration, "fp16", threads=threads)
    except DisagreementError as error:
        _log.warning("Taking fp32 instead of fp16: %s", error)
        return TensorRtNetwork(gpu, bundle, calibration, "fp32", threads=threads)


def _open_cpu(bundle: Bundle, settings: InferenceSettings) -> Network:
    """The network on the CPU. `auto` is INT8 where both the bundle and the CPU suit it, and floats elsewhere."""
    threads = settings.threads or default_threads()
    may_choose = settings.precision == "auto" and (bundle.folder / CALIBRATION_FILE).is_file()
    required = settings.precision == "int8"
    if required or (may_choose and has_int8_instructions()):
        try:
            calibration = read_calibration(bundle)
            if required or calibration.int8_by_default:
                return _open_int8(bundle, calibration, threads=threads, required=required)
        except InputError as error:
            if required:
                raise
            _log.warning("INT8 is not used: %s", error)
    return CpuNetwork(bundle.graph, threads=threads, exact=settings.precision == "fp32")


def _open_int8(bundle: Bundle, calibration: Calibration, *, threads: int, required: bool) -> Network:
    """The network in our own kernels where they are the faster ones and pass their check, or else in OpenVINO's."""
    if NUMBA_IS_TESTED and has_only_avx2():
        from lidar_perception.inference.avx2.network import open_avx2  # It needs numba's internals.

        if network := open_avx2(bundle, calibration, threads=threads):
            return network
    return CpuInt8Network(bundle, calibration, threads=threads, required=required)


def _announced(bundle: Bundle, network: Network, reason: str) -> Network:
    """Log what runs a network and why, and return the network."""
    _log.info(
        "The %s network runs with %s in %s, %s.",
        bundle.metadata.task,
        network.backend,
        network.precision,
        reason,
        extra={"brief": f"Back end: {network.backend}, {reason}."},
    )
    return network
