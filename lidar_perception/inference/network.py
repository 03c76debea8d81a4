"""What every back end offers."""

from collections.abc import Mapping
from typing import Protocol

from lidar_perception.core.arrays import Array


class Network(Protocol):
    """One ONNX graph, ready to run. One thread at a time may call it.

    `warning` is empty, unless `auto` had to leave a GPU unused.
    """

    backend: str
    precision: str
    warning: str

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the outputs by name. They belong to the caller: neither a later call nor `close` changes them."""

    def close(self) -> None:
        """Release the memory that the network holds."""
