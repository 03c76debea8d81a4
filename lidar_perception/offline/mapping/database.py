"""The SQLite file in which maps and sweeps are kept. What one commit holds is stored whole or not at all."""

import errno
import io
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import lz4.frame
import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError


@contextmanager
def open_database(path: Path | None = None) -> Iterator[sqlite3.Connection]:
    """The database at `path`, or a temporary one. One thread at a time may use it, and only commits are kept."""
    try:
        with closing(sqlite3.connect(path or "", check_same_thread=False)) as database:
            yield database
    except sqlite3.DatabaseError as error:
        if "malformed" in str(error):
            raise InputError(f"{path} is damaged. Delete it, and run again.") from error
        if "full" in str(error) or "disk I/O" in str(error):
            raise OSError(errno.ENOSPC, str(error)) from error
        raise


def packed(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays as compressed bytes."""
    stream = io.BytesIO()
    for array in (np.array(list(arrays)), *arrays.values()):
        np.lib.format.write_array(stream, array, allow_pickle=False)
    return bytes(lz4.frame.compress(stream.getbuffer()))


def unpacked(content: bytes) -> dict[str, Array]:
    """The arrays that `packed` was given."""
    stream = io.BytesIO(lz4.frame.decompress(content))
    names = np.lib.format.read_array(stream).tolist()
    return {name: np.lib.format.read_array(stream) for name in names}
