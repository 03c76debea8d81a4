"""Telling whether a recording has changed, without reading it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def fingerprint(path: Path) -> str:
    """Changes with any file below `path`. A sum, so that their order does not matter."""
    files: Iterable[Path] = path.rglob("*") if path.is_dir() else [path]
    notes = (f"{file.name!r} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files if file.is_file())
    return f"{path.resolve()} {sum(int(hashlib.sha256(note.encode()).hexdigest(), 16) for note in notes)}"
