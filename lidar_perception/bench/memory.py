"""Peak memory as Linux counts it, which includes what C++ libraries take."""

import ctypes
import re
from collections.abc import Callable
from pathlib import Path


def peak_mb(call: Callable[[], object]) -> float | None:
    """How far the process grows during a call, once freed memory has been given back. None if that cannot be told."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before = _status_mb("VmRSS")
    except OSError:
        return None
    _ = call()
    return round(max(_status_mb("VmHWM") - before, 0.0), 1)


def _status_mb(key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6
