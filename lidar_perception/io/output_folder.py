"""Results appear whole or not at all, and replace earlier ones only on request."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from lidar_perception.errors import InputError


def refuse_existing(target: Path, entries: Collection[str], *, overwrite: bool) -> None:
    for name in entries:
        if (target / name).exists() and not overwrite:
            raise InputError(f"{target / name} exists already. Choose another --out, or pass --overwrite.")


def refuse_inputs_within(target: Path, entries: Collection[str], inputs: Collection[Path]) -> None:
    for source in inputs:
        if target.resolve().is_relative_to(source.resolve()) or any(
            source.resolve().is_relative_to((target / name).resolve()) for name in entries
        ):
            raise InputError(f"Writing to {target} would change the input {source}. Choose another --out.")


@contextmanager
def output_folder(
    target: Path, entries: Collection[str], *, overwrite: bool, inputs: Collection[Path] = ()
) -> Iterator[Path]:
    """Yield a scratch folder whose `entries` move into `target` on success.

    The last entry marks a complete result: it leaves first and arrives last. Other files in `target` stay.
    """
    existing = [target / name for name in entries if (target / name).exists()]
    refuse_inputs_within(target, entries, inputs)
    refuse_existing(target, entries, overwrite=overwrite)
    created = not target.exists()
    try:
        target.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".incomplete-", dir=target))
    except OSError as error:
        raise InputError(f"Cannot write to {target}: {error.strerror}. Choose another --out.") from error
    try:
        yield scratch
        for path in reversed(existing):
            path.rename(scratch / f".replaced-{path.name}")
        for name in entries:
            if (scratch / name).exists():
                (scratch / name).rename(target / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(target.iterdir()):
            target.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file's path that takes the place of `path` on success."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.incomplete")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Wait until no other process works in this folder. The lock ends with its holder, however that ends.

    What a killed holder left half-written is removed.
    """
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / ".lock"
        with file.open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if file.exists() and os.path.samestat(file.stat(), os.fstat(lock.fileno())):
                for scratch in folder.glob(".incomplete-*"):
                    shutil.rmtree(scratch)
                try:
                    yield
                finally:
                    file.unlink(missing_ok=True)
                return
