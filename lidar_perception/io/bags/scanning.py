"""MCAP and ROS 1 files, read record by record: a recorder that lost power left no index."""

import io
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rosbags.typesys.msg import normalize_msgtype

from lidar_perception.io.bags.compression import MAX_RECORD_BYTES, decompressed
from lidar_perception.io.bags.part import Entry, Part, Topic

MCAP_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
_FEW_ZEROS = 64
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"


class _Bytes:
    """Raises EOFError in place of reading what is not there."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        self._file, self.left = file, length

    def take(self, count: int) -> bytes:
        if count > min(self.left, MAX_RECORD_BYTES):
            raise EOFError
        self.left -= count
        return self._file.read(count)

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def sized(self) -> bytes:
        return self.take(self.number(4))

    def text(self) -> str:
        return self.sized().decode(errors="replace")

    def unpacked(self, count: int, method: str) -> "_Bytes":
        return _over(decompressed(self.take(min(count, self.left)), method))


def _over(data: bytes) -> _Bytes:
    return _Bytes(io.BytesIO(data), len(data))


def scan_mcap(path: Path) -> Part:
    return _scanned(path, MCAP_MAGIC, lambda source: _mcap_entries(source, {}, {}))


def scan_ros1(path: Path) -> Part:
    return _scanned(path, ROS1_MAGIC, lambda source: _ros1_entries(source, {}))


def _scanned(path: Path, magic: bytes, entries_of: Callable[[_Bytes], Iterator[Entry]]) -> Part:
    length, ending = _written(path)

    def entries(topics: Collection[str] | None = None) -> Iterator[Entry]:
        with path.open("rb") as file, suppress(EOFError):
            (source := _Bytes(file, length)).take(len(magic))
            yield from (entry for entry in entries_of(source) if topics is None or entry.topic in topics)

    counts, first_ns, last_ns = Counter[tuple[str, str]](), 2**63, 0
    for entry in entries():
        counts[entry.topic, entry.type] += 1
        first_ns, last_ns = min(first_ns, entry.received_ns), max(last_ns, entry.received_ns)
    topics = [Topic(*link, count) for link, count in counts.items()]
    return Part(topics, (first_ns, last_ns), entries, cut_off=not ending.endswith(MCAP_MAGIC))


def _written(path: Path) -> tuple[int, bytes]:
    """The length and the last bytes, without the blocks of zeros that a file system may leave in place of data."""
    with path.open("rb") as file:
        size = start = file.seek(0, io.SEEK_END)
        ending = b""
        while start and not ending:
            start = file.seek(max(start - 2**16, 0))
            ending = file.read(2**16).rstrip(b"\0")
    return size if size - start - len(ending) < _FEW_ZEROS else start + len(ending), ending


def _mcap_entries(source: _Bytes, types: dict[int, str], links: dict[int, tuple[str, str, bool]]) -> Iterator[Entry]:
    """The records of an uncompressed chunk are read as if they stood on their own, so a part of one will do."""
    while source.left and 0 < (kind := source.number(1)) < _DATA_END:
        length = source.number(8)
        if kind == _CHUNK:
            source.take(28)
            method, length = source.text(), source.number(8)
            if method:
                yield from _mcap_entries(source.unpacked(length, method), types, links)
            continue
        record = _over(source.take(length))
        if kind == _SCHEMA:
            key = record.number(2)
            types[key] = normalize_msgtype(record.text())
        elif kind == _CHANNEL:
            key, schema = record.number(2), record.number(2)
            links[key] = record.text(), types.get(schema, ""), record.text() == "ros1"
        elif kind == _MESSAGE:
            key, _, time_ns, _ = struct.unpack("<HIQQ", record.take(22))
            if key in links:
                topic, name, ros1 = links[key]
                yield Entry(topic, name, time_ns, record.take(record.left), ros1)


def _ros1_entries(source: _Bytes, links: dict[bytes, tuple[str, str]]) -> Iterator[Entry]:
    """The recorder gives a chunk its length only when it closes it."""
    while source.left and b"op" in (header := _ros1_fields(source.sized())):
        if header[b"op"] == _ROS1_CHUNK:
            method, length = header[b"compression"].decode(), source.number(4)
            if method != "none":
                yield from _ros1_entries(source.unpacked(length or source.left, method), links)
            continue
        data = source.sized()
        if header[b"op"] == _ROS1_CONNECTION:
            links[header[b"conn"]] = header[b"topic"].decode(), normalize_msgtype(_ros1_fields(data)[b"type"].decode())
        elif header[b"op"] == _ROS1_MESSAGE and header[b"conn"] in links:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Entry(*links[header[b"conn"]], seconds * 10**9 + nanoseconds, data, ros1=True)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    source, fields = _over(data), {}
    while source.left:
        name, _, value = source.sized().partition(b"=")
        fields[name] = value
    return fields
