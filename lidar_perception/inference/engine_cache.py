"""What is kept on disk for a quick start: TensorRT's engines, the CPU's compiled INT8 networks, and passed checks."""

import fcntl
import hashlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lidar_perception.inference.bundle import ShapeRange
from lidar_perception.inference.calibration import Calibration
from lidar_perception.inference.gpu import Gpu
from lidar_perception.io.output_folder import replacing

_HEADER = b"lidar_perception engine 1\n"
_FILES_KEPT = 64  # Of each of the CPU's kinds.
_GRAPH_CODE = ("graphs.py", "fp16.py", "int8.py", "int8_check.py", "stacking.py", "engine_builder.py")
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """The folder of the cache, which is safe to delete."""
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - Path's may raise.
    return Path(root) / "lidar_perception" / "engines"


def cache_key(calibration: Calibration, *circumstances: object) -> str:
    """A hash of all that settles what gets compiled: the calibration, our code and the given circumstances.

    The calibration holds the graph's own hash.
    """
    code = code_hash(Path(__file__).with_name(name) for name in _GRAPH_CODE)
    everything = repr((calibration.model_dump_json(), code, circumstances))
    return hashlib.sha256(everything.encode()).hexdigest()[:24]


def code_hash(files: Iterable[Path]) -> str:
    """A hash of these files' content."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def engine_path(gpu: Gpu, calibration: Calibration, precision: str, shapes: Mapping[str, ShapeRange]) -> Path:
    """A file name that changes with everything that an engine depends on."""
    ranges = [(name, entry.smallest, entry.usual, entry.largest) for name, entry in sorted(shapes.items())]
    key = cache_key(calibration, gpu.version, gpu.name, gpu.capability, precision, ranges)
    return cache_folder() / f"{precision}-tensorrt-{gpu.version}-{key}.engine"


def read_plan(path: Path) -> bytes | None:
    """The stored engine, if it is whole. TensorRT itself may crash on a damaged one."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    plan = content[len(_prefix(b"")) :]
    return plan if content.startswith(_prefix(plan)) else None


def write_plan(path: Path, plan: bytes) -> None:
    """Store an engine behind its checksum, whole or not at all. A cache that cannot be written is only a warning."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(_prefix(plan) + plan)
    except OSError as error:
        _log.warning(
            "Cannot cache the network in %s (%s), so each start is slow. Set XDG_CACHE_HOME to a writable folder.",
            path.parent,
            error.strerror,
        )


def drop_oldest_like(path: Path) -> None:
    """Bound the number of cached files that have this one's suffix, by deleting the oldest."""
    with suppress(OSError):
        newest_first = sorted(path.parent.glob(f"*{path.suffix}"), key=lambda file: -file.stat().st_mtime)
        for old in newest_first[_FILES_KEPT:]:
            old.unlink()


@contextmanager
def building_alone() -> Iterator[None]:
    """Wait for other builders: they may be making the same engine, and would disturb TensorRT's timing of kernels.

    The system drops the lock when its holder dies. Where there can be no lock, building goes ahead.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((cache_folder() / "build.lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                _log.info("Waiting for another process to finish building a TensorRT engine.")
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _prefix(plan: bytes) -> bytes:
    return _HEADER + hashlib.sha256(plan).digest()
