"""Numbers in text. It is parsed piece by piece, as each word would take many times its length in memory."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from lidar_perception.core.arrays import Doubles

_LINES_AT_ONCE = 50_000


def read_numbers(lines: Iterable[bytes], count: int) -> Doubles:
    """The numbers on these lines. Raises ValueError unless there are `count` of them."""
    remaining = iter(lines)
    pieces = [np.empty(0)]
    while block := b" ".join(islice(remaining, _LINES_AT_ONCE)):
        pieces.append(np.array(block.rstrip(b"\0\x1a").split(), np.float64))  # Some writers pad a file's end.
    found = sum(map(len, pieces))
    if found != count:
        raise ValueError(f"it holds {found:,} numbers where its header promises {count:,}")
    return np.concatenate(pieces)
