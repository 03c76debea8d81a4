"""The fields of a serialised message, read in turn. This needs no definition, and makes no object for each point."""

import struct

import numpy as np

from lidar_perception.core.arrays import Records
from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.part import Entry

_CDR_PREFIX_BYTES = 4  # The second of them is 0 in a big-endian message.


class Wire:
    """A reader of one message's fields. ROS 1 packs them, and ROS 2 aligns each to its size, in either byte order."""

    def __init__(self, entry: Entry) -> None:
        raw = memoryview(entry.raw)
        is_big_endian = not entry.ros1 and bytes(raw[1:2]) == b"\0"
        self._entry = entry
        self._order = ">" if is_big_endian else "<"
        self._data = raw if entry.ros1 else raw[_CDR_PREFIX_BYTES:]
        self._place = 0

    @property
    def is_at_end(self) -> bool:
        """Whether at most padding is left."""
        return len(self._data) - self._place < _CDR_PREFIX_BYTES

    def number(self, code: str) -> int:
        """An integer, by its letter in `struct`."""
        size = struct.calcsize(self._order + code)
        self._align(size)
        return int(struct.unpack(self._order + code, self.take(size))[0])

    def take(self, count: int) -> memoryview:
        """The next `count` bytes. Raises InputError if the message ends before them."""
        if self._place + count > len(self._data):
            raise InputError(f"A message on {self._entry.topic} is not a whole {self._entry.type}. Check its source.")
        self._place += count
        return self._data[self._place - count : self._place]

    def blob(self) -> bytes:
        """A sequence of bytes."""
        return bytes(self.take(self.number("I")))

    def text(self) -> str:
        """A string, with a mark in place of what is not UTF-8."""
        return self.blob().rstrip(b"\0").decode(errors="replace")

    def stamp(self) -> int:
        """A time in nanoseconds."""
        seconds = self.number("i")
        nanoseconds = self.number("I")
        return seconds * 10**9 + nanoseconds % 10**9

    def header(self) -> tuple[int, str]:
        """The stamp in nanoseconds, and the frame."""
        if self._entry.ros1:
            self.number("I")  # The sequence number.
        return self.stamp(), self.text()

    def records(self, kind: np.dtype[np.void]) -> Records:
        """A sequence of structures whose widest and first field has four bytes."""
        count = self.number("I")
        padding = 0 if self._entry.ros1 else -kind.itemsize % 4
        step = kind.itemsize + padding
        data = self.take(count * step - padding if count else 0)  # The last one is not padded.
        return np.ndarray(count, kind.newbyteorder("<" if self._order == "<" else ">"), data, 0, (step,))

    def _align(self, size: int) -> None:
        if not self._entry.ros1:
            self._place += -self._place % size
