"""Results appear whole or not at all, and replace earlier ones only on request."""

import errno
import fcntl
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from lidar_perception.core.errors import InputError


def refuse_existing(target: Path, entries: Collection[str], *, overwrite: bool) -> None:
    """Raise an InputError if any of `entries` exists in `target`, unless it may be overwritten."""
    for name in entries:
        if (target / name).exists() and not overwrite:
            raise InputError(f"{target / name} exists already. Choose another --out, or pass --overwrite.")


def refuse_inputs_within(target: Path, entries: Collection[str], inputs: Collection[Path]) -> None:
    """Raise an InputError if writing `entries` into `target` would add to an input or replace one."""
    for source in inputs:
        adds_to_it = target.resolve().is_relative_to(source.resolve())
        replaces_it = any(source.resolve().is_relative_to((target / name).resolve()) for name in entries)
        if adds_to_it or replaces_it:
            raise InputError(f"Writing to {target} would change the input {source}. Choose another --out.")


@contextmanager
def output_folder(
    target: Path, entries: Collection[str], *, overwrite: bool, inputs: Collection[Path] = ()
) -> Iterator[Path]:
    """Yield a scratch folder whose `entries` move into `target` on success.

    The last entry marks a complete result: it leaves first and arrives last. Other files in `target` stay.
    """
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
        _move_in(scratch, target, entries)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(target.iterdir()):
            target.rmdir()


def _move_in(scratch: Path, target: Path, entries: Collection[str]) -> None:
    """Move `entries` from `scratch` into `target`, in place of earlier ones.

    A failure puts the earlier entries back. A kill between two moves leaves them in a `.replaced-*` folder.
    """
    for path in scratch.rglob("*"):
        _flush(path)
    aside = Path(tempfile.mkdtemp(prefix=".replaced-", dir=target))
    moves = [(target / name, aside / name) for name in reversed([*entries]) if os.path.lexists(target / name)]
    moves += [(scratch / name, target / name) for name in entries if (scratch / name).exists()]
    try:
        for old, new in moves:
            old.rename(new)
    except BaseException:
        for old, new in reversed(moves):
            if not os.path.lexists(old):
                new.rename(old)
        aside.rmdir()
        raise
    _flush(target)
    shutil.rmtree(aside, ignore_errors=True)


def _flush(path: Path) -> None:
    """Write a file or folder through to the disk. Otherwise a power loss can keep a new name and lose the content."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems cannot.
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file's path that takes the place of `path` on success."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.incomplete")
    try:
        yield scratch
        _flush(scratch)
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
            # The holder before deletes the file as it leaves. A lock on a deleted file keeps nobody out.
            if file.exists() and os.path.samestat(file.stat(), os.fstat(lock.fileno())):
                for scratch in folder.glob(".incomplete-*"):
                    shutil.rmtree(scratch)
                try:
                    yield
                finally:
                    file.unlink(missing_ok=True)
                return
