"""Compressed messages, chunks and files. Zstandard is told by its first bytes, so no metadata is needed."""

import bz2
import io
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
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
_STEP_BYTES = 2**24


class OversizedError(ValueError):
    """Data that is larger than it may be. The message is a clause that says so."""


def check_chunk_size(size: int) -> None:
    """Raise an OversizedError if a chunk of so many bytes is over the limit."""
    if size > MAX_RECORD_BYTES:
        raise OversizedError(f"a chunk has {size:,} bytes, over the limit of {MAX_RECORD_BYTES // 2**30} GiB")


def decompressed(data: bytes, method: str, most_bytes: int = MAX_RECORD_BYTES) -> bytes:
    """As much as can be decompressed of data that may be cut off or damaged. It may be several frames in a row.

    Raises an OversizedError as soon as there is more than `most_bytes`.
    """
    if method not in _DECOMPRESSORS:
        raise ValueError(f"its compression '{method}' is unknown")
    decompressor = _DECOMPRESSORS[method]()
    plain = io.BytesIO()  # It grows in place, and hands out its bytes without a copy.
    with suppress(OSError, RuntimeError, EOFError, zstd.ZstdError):
        while True:
            written = plain.write(decompressor.decompress(data, min(_STEP_BYTES, most_bytes + 1)))
            if plain.tell() > most_bytes:
                raise OversizedError(f"compressed data expands to over {most_bytes:,} bytes")
            data = b""  # The decompressor keeps what it has not used yet.
            if decompressor.eof and decompressor.unused_data:
                data = decompressor.unused_data
                decompressor = _DECOMPRESSORS[method]()
            elif decompressor.eof or not written:
                break
    return plain.getvalue()


def decompressed_chunk(method: str, data: bytes, size: int | None = None) -> bytes:
    """A bag's chunk, which must keep to the limit and to its `size`, where that is declared."""
    check_chunk_size(size or 0)
    return decompressed(data, method, size or MAX_RECORD_BYTES)


def expanded(message: bytes) -> bytes:
    """A message's bytes, decompressed if rosbag2 compressed it on its own."""
    return decompressed(message, "zstd") if message[:4] == ZSTD_MAGIC else message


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
