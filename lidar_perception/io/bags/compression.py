"""Compressed messages, chunks and files. Zstandard is told by its first bytes, so no metadata is needed."""

import bz2
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from lz4.frame import LZ4FrameDecompressor

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 2**31
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
_STEP_BYTES = 2**24


def decompressed(data: bytes, method: str) -> bytes:
    """As much as can be decompressed of data that may be cut off or damaged, up to MAX_RECORD_BYTES."""
    if method not in _DECOMPRESSORS:
        raise ValueError(f"its compression '{method}' is unknown")
    decompressor = _DECOMPRESSORS[method]()
    pieces: list[bytes] = []
    with suppress(OSError, RuntimeError, EOFError, zstd.ZstdError):
        for _ in range(MAX_RECORD_BYTES // _STEP_BYTES):
            pieces.append(decompressor.decompress(data, _STEP_BYTES))
            data = b""  # The decompressor keeps what it has not used yet.
            if decompressor.eof or not pieces[-1]:
                break
    return b"".join(pieces)


def expanded(message: bytes) -> bytes:
    """A message's bytes, decompressed if rosbag2 compressed it on its own."""
    return decompressed(message, "zstd") if message[:4] == _ZSTD_MAGIC else message


def chunk_compressor(threads: int) -> Callable[[bytes], bytes]:
    """A function that compresses one chunk of an MCAP file.

    On clouds, its settings give the size of Zstandard's default in 40 % of the time.
    """
    option = zstd.CompressionParameter
    options = {option.compression_level: 1, option.min_match: 4, option.hash_log: 11, option.window_log: 17}
    if threads > 1 and option.nb_workers.bounds()[1]:
        options |= {option.nb_workers: threads, option.job_size: 2**19}
    compressor = zstd.ZstdCompressor(options=options)  # type: ignore[arg-type,unused-ignore]
    return lambda chunk: compressor.compress(chunk, compressor.FLUSH_FRAME)


def unpack_file(packed: Path, plain: Path) -> None:
    """Decompress a Zstandard file into `plain`, as far as it is whole."""
    with zstd.open(packed) as source, plain.open("wb") as target, suppress(EOFError, zstd.ZstdError):
        while piece := source.read1(2**20):
            target.write(piece)
