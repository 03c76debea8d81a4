"""Stage timings."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    """Adds up the time spent under each name, as in `with stopwatch("deskew"):`."""

    def __init__(self) -> None:
        self.timings_ms: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        """Time a block."""
        start_s = perf_counter()
        yield
        self.add(name, since_s=start_s)

    def add(self, name: str, *, since_s: float) -> None:
        """Count the time from an earlier `perf_counter()` until now."""
        self.timings_ms[name] = self.timings_ms.get(name, 0.0) + (perf_counter() - since_s) * 1e3
