"""Telling whether a recording has changed, without reading it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from lidar_perception.io.datasets.nuscenes_paths import find_part


def fingerprint(path: Path) -> str:
    """A text that changes with the name, size or time of any file at or below `path`.

    nuScenes has millions of files, so its tables stand for them.
    """
    files: Iterable[Path] = path.rglob("*") if path.is_dir() else [path]
    if part := find_part(path):
        files = part.tables.glob("*.json")
    notes = (f"{file.name!r} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files if file.is_file())
    digests = (int(hashlib.sha256(note.encode()).hexdigest(), 16) for note in notes)
    return f"{path.resolve()} {sum(digests)}"  # In a sum, the files' order does not matter.
