"""How much memory a sweep needs, and whether that much is there. A container's limit kills without any message."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import MAX_POINTS

BYTES_PER_POINT = 400  # What `run` needs for each point of a sweep, beyond its networks.
_NOTABLE_BYTES = 2**28  # For less, nothing is looked up.
_SIMILAR = 1.1
_CGROUP = Path("/sys/fs/cgroup")
# What one sweep was granted, the next of its size is too: the process keeps that memory, which then looks used.
_granted_bytes: list[float] = [_NOTABLE_BYTES]


def check_points(count: int, source: object) -> None:
    """Raise an InputError if a sweep of so many points is over the limit, or would not fit into memory."""
    if count > MAX_POINTS:
        raise InputError(f"{source} holds {count:,} points, over the limit of {MAX_POINTS:,}. Pass single sweeps.")
    needed = count * BYTES_PER_POINT
    if needed <= max(_granted_bytes):
        return
    free = free_bytes()
    if needed > free:
        raise InputError(
            f"{source} holds {count:,} points, which need about {needed / 1e9:.1f} GB of memory, and "
            f"{max(free, 0) / 1e9:.1f} GB are free. Pass single sweeps, thin them out, or allow more memory."
        )
    _granted_bytes.append(_SIMILAR * needed)


def free_bytes() -> float:
    """What this process may still allocate, by the machine's memory, the container's and its own limits."""
    return min(_allowances(), default=float("inf"))


def _allowances() -> Iterator[int]:
    with suppress(OSError, KeyError):
        machine = _table(Path("/proc/meminfo"))
        yield 1024 * (machine["MemAvailable:"] + machine["SwapFree:"])
    with suppress(OSError, KeyError):
        own = _table(Path("/proc/self/status"))
        for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - 1024 * own[used]
    with suppress(OSError, KeyError, ValueError):  # Without a limit, the file says "max".
        yield int((_CGROUP / "memory.max").read_text()) - _table(_CGROUP / "memory.stat")["anon"]


def _table(path: Path) -> dict[str, int]:
    """The first number of each line of one of the kernel's files, by the word before it."""
    lines = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}
