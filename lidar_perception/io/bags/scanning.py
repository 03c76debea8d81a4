"""MCAP and ROS 1 files, read record by record: a recorder that lost power left no index."""

import io
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rosbags.typesys.msg import normalize_msgtype

from lidar_perception.io.bags.compression import check_chunk_size, decompressed_chunk
from lidar_perception.io.bags.part import Entry, Part, Tally, Topic

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
_FEW_ZEROS = 64  # A real message may end in so many.
_BLOCK_BYTES = 2**16

# MCAP's kinds of record.
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_DATA_END = 15

_CHUNK_START = struct.Struct("<QQQI")  # Two times, the full size and a checksum.
_MESSAGE_START = struct.Struct("<HIQQ")  # The channel, a sequence number, and the times of logging and publishing.

# ROS 1's kinds of record.
_ROS1_MESSAGE = b"\2"
_ROS1_CHUNK = b"\5"
_ROS1_CONNECTION = b"\7"


class _Bytes:
    """A reader of little-endian fields. It raises EOFError in place of reading more than is `left`."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        self._file = file
        self.left = length

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise EOFError
        check_chunk_size(count)
        self.left -= count
        return self._file.read(count)

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def sized(self) -> bytes:
        """The bytes that follow their length."""
        return self.take(self.number(4))

    def text(self) -> str:
        return self.sized().decode(errors="replace")

    def unpacked(self, count: int, method: str) -> "_Bytes":
        """A reader of the next `count` bytes decompressed, or of as many as there are."""
        return _over(decompressed_chunk(method, self.take(min(count, self.left))))


def _over(data: bytes) -> _Bytes:
    return _Bytes(io.BytesIO(data), len(data))


def scan_mcap(path: Path) -> Part:
    """The whole messages of an MCAP file, found without its index."""
    return _scanned(path, MCAP_MAGIC, lambda source: _mcap_entries(source, {}, {}))


def scan_ros1(path: Path) -> Part:
    """The whole messages of a ROS 1 bag, found without its index."""
    return _scanned(path, ROS1_MAGIC, lambda source: _ros1_entries(source, {}))


def _scanned(path: Path, magic: bytes, entries_of: Callable[[_Bytes], Iterator[Entry]]) -> Part:
    """Read a file once to count its messages. `entries_of` reads those that follow the magic bytes."""
    length, ending = _written(path)

    def entries(topics: Collection[str] | None = None) -> Iterator[Entry]:
        with path.open("rb") as file, suppress(EOFError):
            source = _Bytes(file, length)
            source.take(len(magic))
            yield from (entry for entry in entries_of(source) if topics is None or entry.topic in topics)

    tally: Tally[tuple[str, str]] = Tally()
    for entry in entries():
        tally.add((entry.topic, entry.type), entry.received_ns)
    topics = [Topic(name, kind, count) for (name, kind), count in tally.counts.items()]
    return Part(topics, tally.span_ns, entries, cut_off=not ending.endswith(MCAP_MAGIC))


def _written(path: Path) -> tuple[int, bytes]:
    """The length and the last bytes, without the blocks of zeros that a file system may leave in place of data."""
    with path.open("rb") as file:
        size = start = file.seek(0, io.SEEK_END)
        ending = b""
        while start and not ending:
            start = file.seek(max(start - _BLOCK_BYTES, 0))
            ending = file.read(_BLOCK_BYTES).rstrip(b"\0")
    before_zeros = start + len(ending)
    length = size if size - before_zeros < _FEW_ZEROS else before_zeros
    return length, ending


def _mcap_entries(source: _Bytes, types: dict[int, str], links: dict[int, tuple[str, str, bool]]) -> Iterator[Entry]:
    """The messages among MCAP records. Schemas are noted in `types`, and channels in `links`.

    The records of an uncompressed chunk are read as if they stood on their own, so a part of one will do.
    """
    while source.left:
        kind = source.number(1)
        if not 0 < kind < _DATA_END:
            return
        length = source.number(8)
        if kind == _CHUNK:
            _, _, full_size, _ = _CHUNK_START.unpack(source.take(_CHUNK_START.size))
            method = source.text()
            packed_length = source.number(8)
            if method:
                check_chunk_size(full_size)
                yield from _mcap_entries(source.unpacked(packed_length, method), types, links)
            continue
        record = _over(source.take(length))
        if kind == _SCHEMA:
            schema = record.number(2)
            types[schema] = normalize_msgtype(record.text())
        elif kind == _CHANNEL:
            channel = record.number(2)
            schema = record.number(2)
            topic = record.text()
            encoding = record.text()
            links[channel] = topic, types.get(schema, ""), encoding == "ros1"
        elif kind == _MESSAGE:
            channel, _, time_ns, _ = _MESSAGE_START.unpack(record.take(_MESSAGE_START.size))
            if channel in links:
                topic, name, ros1 = links[channel]
                yield Entry(topic, name, time_ns, record.take(record.left), ros1)


def _ros1_entries(source: _Bytes, links: dict[bytes, tuple[str, str]]) -> Iterator[Entry]:
    """The messages among ROS 1 records. Connections are noted in `links`."""
    while source.left:
        header = _ros1_fields(source.sized())
        kind = header.get(b"op")
        if kind is None:
            return
        if kind == _ROS1_CHUNK:
            method = header[b"compression"].decode()
            length = source.number(4) or source.left  # The recorder gives a chunk its length only when it closes it.
            if method != "none":
                check_chunk_size(int.from_bytes(header.get(b"size", b""), "little"))
                yield from _ros1_entries(source.unpacked(length, method), links)
            continue
        data = source.sized()
        if kind == _ROS1_CONNECTION:
            name = normalize_msgtype(_ros1_fields(data)[b"type"].decode())
            links[header[b"conn"]] = header[b"topic"].decode(), name
        elif kind == _ROS1_MESSAGE and header[b"conn"] in links:
            topic, name = links[header[b"conn"]]
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Entry(topic, name, seconds * 10**9 + nanoseconds, data, ros1=True)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    """The `name=value` fields of a record's header."""
    source = _over(data)
    fields = {}
    while source.left:
        name, _, value = source.sized().partition(b"=")
        fields[name] = value
    return fields
