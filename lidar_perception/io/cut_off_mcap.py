"""An MCAP file whose recorder never finished it, as after a power loss."""

import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from types import TracebackType

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader

_MAGIC = b"\x89MCAP0\r\n"
_RECORD_HEAD = struct.Struct("<BQ")
_DATA_END = 0x0F


def is_cut_off(path: Path) -> bool:
    if path.suffix != ".mcap" or not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            return False
        file.seek(-len(_MAGIC), 2)
        return file.read() != _MAGIC


class CutOffMcap:
    """Reads the whole records, by scanning, since the index at the file's end is missing."""

    def __init__(self, path: Path) -> None:
        self._path, self._storage = path, McapReader(path)

    def __enter__(self) -> "CutOffMcap":
        storage, size, end = self._storage, self._path.stat().st_size, len(_MAGIC)
        storage.bio = file = self._path.open("rb")
        while file.seek(end) + _RECORD_HEAD.size <= size:
            kind, length = _RECORD_HEAD.unpack(file.read(_RECORD_HEAD.size))
            if not 0 < kind < _DATA_END or file.tell() + length > size:
                break
            end = file.tell() + length
        storage.data_start, storage.data_end = len(_MAGIC), end
        storage.meta_scan()
        assert storage.statistics
        counts = storage.statistics.channel_message_counts
        self.connections = [link._replace(msgcount=counts.get(link.id, 0)) for link in storage.connections]
        self.message_count = storage.statistics.message_count
        self.start_time, self.end_time = storage.statistics.start_time, storage.statistics.end_time
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._storage.close()

    def messages(self, connections: Collection[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        return self._storage.messages_scan(connections)
