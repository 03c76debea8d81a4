"""INT8 on the CPU."""

from contextlib import closing

from lidar_perception.errors import InputError
from lidar_perception.inference.agreement import compare
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.calibration import Calibration
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.graphs import read_graph
from lidar_perception.inference.int8 import to_int8


def open_int8(bundle: Bundle, calibration: Calibration, *, threads: int) -> CpuNetwork:
    """OpenVINO's integer kernels get some graphs wrong without a word, so hold them against the graph as written."""
    graph = to_int8(read_graph(bundle.graph), calibration.activations, for_cpu=True).SerializeToString()
    sample = calibration.sample()
    with closing(CpuNetwork(graph, threads=threads, exact=True, fold_int8=False)) as literal:
        expected = literal(sample)
    with closing(CpuNetwork(graph, threads=threads, exact=True)) as network:  # Closing drops only what was compiled.
        agreement = compare(network(sample), expected, len(bundle.metadata.classes))
    if not agreement.suits("bf16"):
        raise InputError(f"This CPU miscomputes {bundle.folder} in INT8 ({agreement}). Set another precision.")
    network.precision = "int8"
    return network
