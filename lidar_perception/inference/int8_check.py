"""The check that every INT8 back end of the CPU must pass before it is used.

Integer kernels can get a graph wrong without any error. So their outputs are held against those of the same quantised
graph, computed in floats, step by step as it is written.
"""

from collections.abc import Callable, Mapping
from contextlib import closing

from lidar_perception.core.arrays import Array
from lidar_perception.inference.agreement import Agreement, compare
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.cpu import CpuNetwork

# Both sides round to the same steps, so they may differ by far less than INT8 does from FP32.
_TOLERANCE_OF = "bf16"


def int8_disagreement(
    run: Callable[[Mapping[str, Array]], dict[str, Array]],
    graph: bytes,
    sample: Mapping[str, Array],
    bundle: Bundle,
    *,
    threads: int,
) -> Agreement | None:
    """How far `run` strays from the quantised `graph` on a sample, or None if rounding explains the difference."""
    with closing(CpuNetwork(graph, threads=threads, exact=True, fold_int8=False)) as as_written:
        agreement = compare(run(sample), as_written(sample), len(bundle.metadata.classes))
    return None if agreement.suits(_TOLERANCE_OF) else agreement
