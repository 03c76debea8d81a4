"""One reader for ROS 1 and ROS 2 bags, streamed in the order of receipt."""

import heapq
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lidar_perception.errors import InputError
from lidar_perception.io.cut_off_mcap import CutOffMcap, is_cut_off
from lidar_perception.io.messages import TRANSFORMS, typestore

BAG_SUFFIXES = (".mcap", ".db3", ".bag")


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    count: int


@dataclass(frozen=True)
class Entry:
    """A stored message, decoded on request."""

    topic: str
    type: str
    received_ns: int
    raw: bytes
    ros1: bool

    def message(self) -> Any:
        try:
            if self.ros1:
                return _ros1_types().deserialize_ros1(self.raw, self.type)
            return typestore().deserialize_cdr(self.raw, self.type)
        except Exception as error:  # Damaged bytes fail in many ways.
            raise InputError(f"A message on {self.topic} is not a readable {self.type}. Check its source.") from error


class BagReader:
    """Decodes with the standard definitions, so a bag needs none of its own."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._readers: list[Any] = []
        with ExitStack() as stack:
            try:
                for part in _parts(path):
                    self._readers.append(stack.enter_context(_reader_for(part)))
            except Exception as error:
                raise self._damaged(error) from error
            self._stack = stack.pop_all()
        self.cut_off = any(isinstance(reader, CutOffMcap) for reader in self._readers)
        self.topics: dict[str, Topic] = {}
        for reader in self._readers:
            for link in reader.connections:
                earlier = self.topics[link.topic].count if link.topic in self.topics else 0
                self.topics[link.topic] = Topic(link.topic, link.msgtype, earlier + link.msgcount)
        filled = [reader for reader in self._readers if reader.message_count]
        self.start_ns: int = min((reader.start_time for reader in filled), default=0)
        self.end_ns: int = max((reader.end_time for reader in filled), default=0)

    def close(self) -> None:
        self._stack.close()

    def topics_of(self, *types: str) -> list[Topic]:
        """The topics of these types that hold messages."""
        return [topic for _, topic in sorted(self.topics.items()) if topic.type in types and topic.count]

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        readers = [reader for reader in self._readers if reader.message_count]
        streams = [self._entries(reader, topics) for reader in readers]
        if all(later.start_time > earlier.end_time - 10**9 for earlier, later in pairwise(readers)):
            return chain.from_iterable(streams)  # The parts of a split bag need not all be in memory.
        return heapq.merge(*streams, key=lambda entry: entry.received_ns)

    def _entries(self, reader: Any, topics: Collection[str]) -> Iterator[Entry]:
        links = [link for link in reader.connections if link.topic in topics]
        try:
            for link, received_ns, raw in reader.messages(links) if links else ():
                yield Entry(link.topic, link.msgtype, received_ns, raw, isinstance(reader, rosbag1.Reader))
        except Exception as error:
            raise self._damaged(error) from error

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"Cannot read the bag {self.path}: {str(error).rstrip('.') or type(error).__name__}. If it was cut off, "
            "repair it with `mcap recover`, `ros2 bag reindex` or, for ROS 1, `rosbag reindex`."
        )


def is_bag(path: Path) -> bool:
    return bool(_parts(path))


def _reader_for(part: Path) -> Any:
    if part.suffix == ".bag" and part.is_file():
        return rosbag1.Reader(part)
    return CutOffMcap(part) if is_cut_off(part) else rosbag2.Reader(part)


def _parts(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path.parent] if path.name == "metadata.yaml" else [path] if path.suffix in BAG_SUFFIXES else []
    files = sorted((file for file in path.iterdir() if file.suffix in BAG_SUFFIXES), key=natural_order)
    metadata = path / "metadata.yaml"
    # Only compressed bags need their metadata, which is often stale, incomplete or missing.
    if metadata.is_file() and (not files or re.search(rb"compression_format: *[\"']?\w", metadata.read_bytes())):
        return [path]
    return files


def natural_order(path: Path) -> list[str]:
    """A sort key under which part_2 comes before part_10."""
    return [piece.zfill(30) if piece.isdigit() else piece for piece in re.split(r"(\d+)", path.name)]


@cache
def _ros1_types() -> Typestore:
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in {TRANSFORMS, "tf/msg/tfMessage"} - set(types.types):
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types
