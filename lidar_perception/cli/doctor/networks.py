"""The doctor's checks of each network on each back end: whether it gives the reference's results, and how soon."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from time import perf_counter

from lidar_perception.cli.doctor.finding import Finding
from lidar_perception.cli.engines import bundles_in_use, why_no_engine
from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings, Settings
from lidar_perception.inference.agreement import compare
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import Bundle, load_bundle
from lidar_perception.inference.calibration import read_calibration
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.gpu import open_gpu
from lidar_perception.inference.network import Network
from lidar_perception.kernels.jit import default_threads
from lidar_perception.stages.camera import segmenter as camera
from lidar_perception.stages.segmentation import segmenter

_GPU_PRECISIONS = ("fp32", "fp16", "int8")
_TIMED_CALLS = 15


def ways_to_check(wanted: InferenceSettings, *, thorough: bool = False) -> list[InferenceSettings]:
    """The settings for each back end and precision to check. One that was asked for by name must be there.

    If `thorough`, the precision `auto` stands for every precision on the GPU.
    """
    on_cpu = [] if wanted.backend == "tensorrt" else [wanted.model_copy(update={"backend": "cpu"})]
    if wanted.backend == "cpu":
        return on_cpu
    try:
        open_gpu()
    except InputError:
        if wanted.backend == "tensorrt":
            raise
        return on_cpu
    precisions = _GPU_PRECISIONS if thorough and wanted.precision == "auto" else (wanted.precision,)
    return on_cpu + [wanted.model_copy(update={"backend": "tensorrt", "precision": each}) for each in precisions]


def shipped_bundles(model: str = "") -> list[Bundle]:
    """The networks that have a choice of back ends, with the bundle in `model` as LiLaNet."""
    if segmenter.takes_pillars(load_bundle(model, task=segmenter.TASK, default="lilanet").metadata):
        raise InputError(f"{model} is a PiLaNet, which has no back ends to check. Pass the bundle of a LiLaNet.")
    return [bundle for bundle in bundles_in_use(Settings(model=model)) if not why_no_engine(bundle)]


def check_network(bundle: Bundle, ways: Sequence[InferenceSettings]) -> Iterator[Finding]:
    """A finding for each way to run a bundle, against FP32 on the CPU. Times include the copies to and from a GPU."""
    try:
        sample = read_calibration(bundle).sample()
        with closing(CpuNetwork(bundle.graph, threads=default_threads(), exact=True)) as cpu:
            reference = cpu(sample)
    except InputError as error:
        yield Finding(bundle.metadata.task, str(error), "failed")
        return
    for settings in ways:
        subject = f"{bundle.metadata.task} on {settings.backend}"
        try:
            yield _check(subject, bundle, settings, sample, reference)
        except InputError as error:
            yield Finding(subject, f"{settings.precision}: {error}", "failed")
        except Exception as error:  # A fault of ours or of a library, which the report is there to carry.
            yield Finding(subject, f"{settings.precision}: {error!r}. Please report this.", "failed")


def _check(
    subject: str, bundle: Bundle, settings: InferenceSettings, sample: Mapping[str, Array], reference: dict[str, Array]
) -> Finding:
    opened_s = perf_counter()
    with closing(open_network(bundle, settings)) as network:
        outputs = network(sample)
        ready_s = perf_counter() - opened_s
        agreement = compare(outputs, reference, len(bundle.metadata.classes))
        median_ms = _median_ms(network, sample)
    unit = "image" if bundle.metadata.task == camera.TASK else "sweep"
    detail = f"{network.precision}, {median_ms:.1f} ms per {unit}, {agreement}, ready in {ready_s:.1f} s"
    if agreement.suits(network.precision):
        return Finding(subject, detail)
    return Finding(subject, f"{detail}. That is more than rounding: set another precision or back end.", "failed")


def _median_ms(network: Network, sample: Mapping[str, Array]) -> float:
    times_ms = []
    for _ in range(_TIMED_CALLS):
        start_s = perf_counter()
        network(sample)
        times_ms.append((perf_counter() - start_s) * 1e3)
    return statistics.median(times_ms)
