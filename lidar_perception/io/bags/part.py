"""What one file of a bag offers, whatever its container."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lidar_perception.core.errors import InputError, is_lack_of_memory
from lidar_perception.io.bags.compression import OversizedError, expanded
from lidar_perception.io.messages import TRANSFORMS, typestore

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Topic:
    """A topic's name, message type and number of messages.

    `decoded_from` is the stored type of a topic that a decoder presents as another.
    """

    name: str
    type: str
    count: int
    decoded_from: str = ""


@dataclass(frozen=True)
class Entry:
    """A stored message, decoded on request."""

    topic: str
    type: str
    received_ns: int
    stored: bytes
    ros1: bool

    @property
    def raw(self) -> bytes:
        """The serialised message, without any compression."""
        try:
            return self.stored if self.ros1 else expanded(self.stored)
        except OversizedError as error:
            raise InputError(f"A message on {self.topic} is too large: {error}. Check its source.") from error

    def message(self) -> Any:
        """The message as an object of rosbags. Raises InputError if it is damaged."""
        raw = self.raw
        try:
            if self.ros1:
                return _ros1_types().deserialize_ros1(raw, self.type)
            return typestore().deserialize_cdr(raw, self.type)
        except Exception as error:  # Damaged bytes fail in many ways.
            if is_lack_of_memory(error):
                raise
            raise InputError(f"A message on {self.topic} is not a readable {self.type}. Check its source.") from error


@dataclass(frozen=True)
class Part:
    """One open file of a bag.

    `entries` streams the messages of some topics. `span_ns` is when the first and the last of all arrived.
    A file with an index also has `entries_from`, which skips those before a time without reading them.
    """

    topics: Sequence[Topic]
    span_ns: tuple[int, int]
    entries: Callable[[Collection[str]], Iterator[Entry]]
    cut_off: bool = False
    entries_from: Callable[[Collection[str], int], Iterator[Entry]] | None = None


class Tally(Generic[_Key]):
    """The number of messages under each key, and when the first and the last arrived, for a file without an index."""

    def __init__(self) -> None:
        self.counts: Counter[_Key] = Counter()
        self._first_ns = 2**63
        self._last_ns = 0

    def add(self, key: _Key, received_ns: int) -> None:
        """Count one message."""
        self.counts[key] += 1
        self._first_ns = min(self._first_ns, received_ns)
        self._last_ns = max(self._last_ns, received_ns)

    @property
    def span_ns(self) -> tuple[int, int]:
        """The times of the earliest and the latest message."""
        return self._first_ns, self._last_ns


@cache
def _ros1_types() -> Typestore:
    """The definitions of ROS 1's standard messages, with those of tf, which rosbags may lack."""
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in {TRANSFORMS, "tf/msg/tfMessage"} - set(types.types):
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types
