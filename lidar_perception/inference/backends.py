"""Choosing a back end for a bundle."""

from lidar_perception.compiled import default_threads
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.network import Network
from lidar_perception.settings import InferenceSettings


def open_network(bundle: Bundle, settings: InferenceSettings) -> Network:
    threads = settings.threads or default_threads()
    return CpuNetwork(bundle.graph, threads=threads, exact=settings.precision == "fp32")
