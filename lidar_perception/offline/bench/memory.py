"""Peak memory as Linux counts it, which includes what C++ libraries take."""

import re
from collections.abc import Callable
from pathlib import Path

from lidar_perception.core.allocator import give_back_memory

_RESET_PEAK = "5"  # What Linux's clear_refs takes for that.
_MB_PER_KIB = 1024e-6


def peak_mb(call: Callable[[], object]) -> float | None:
    """How far the process grows during a call, once freed memory has been given back. None if that cannot be told."""
    give_back_memory()
    try:
        Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
        before_mb = _status_mb("VmRSS")
    except OSError:
        return None
    _ = call()
    return round(max(_status_mb("VmHWM") - before_mb, 0.0), 1)


def _status_mb(key: str) -> float:
    """One of the sizes that Linux lists for this process."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{key}:\s*(\d+)", status)[0]) * _MB_PER_KIB
