"""The latest messages of every camera."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lidar_perception.io.cloud import stamp_of
from lidar_perception.stages.camera.topics import CameraTopics

# What is kept of each topic. The fewest messages stay even if they take more than the bytes.
_MOST_MESSAGES = 32
_FEWEST_MESSAGES = 4
_MOST_BYTES = 128 * 2**20

# Time has jumped back if so many messages in a row are so much older than earlier ones.
_MESSAGES_AFTER_JUMP = 3
_JUMP_BACK_NS = 500_000_000

_SILENCE_NS = 1_100_000_000


class Stamped(NamedTuple):
    """A message with its header's stamp."""

    stamp_ns: int
    message: Any


class Feed(NamedTuple):
    """What has come from one camera, newest first. `pictures` are its label images, or else its own."""

    topics: CameraTopics
    info: Any | None
    pictures: list[Stamped]
    confidences: list[Stamped]
    silent: bool


@dataclass
class _Stream:
    """The latest messages of one topic, newest first."""

    messages: list[Stamped] = field(default_factory=list)
    heard_at_ns: int | None = None  # The stamp of the first sweep after the last arrival.

    def add(self, message: Any) -> None:
        """Keep a message. Those for which there is no room go, as do those from before a jump back in time."""
        kept = [Stamped(stamp_of(message), message), *self.messages]
        if len(kept) > _MESSAGES_AFTER_JUMP:
            horizon_ns = max(entry.stamp_ns for entry in kept[:_MESSAGES_AFTER_JUMP]) + _JUMP_BACK_NS
            kept = [entry for entry in kept if entry.stamp_ns <= horizon_ns]
        message_bytes = max(len(getattr(message, "data", "")), 1)
        room = min(max(_MOST_BYTES // message_bytes, _FEWEST_MESSAGES), _MOST_MESSAGES)
        self.messages = kept[:room]
        self.heard_at_ns = None

    def silent(self, stamp_ns: int) -> bool:
        """Whether nothing has come for a while. That is timed by the sweeps, since the camera's clock may be wrong."""
        if self.heard_at_ns is None:
            self.heard_at_ns = stamp_ns
        return not self.messages or abs(stamp_ns - self.heard_at_ns) > _SILENCE_NS


class CameraRig:
    """Keeps the latest messages of a vehicle's cameras, undecoded. It may be fed and asked from different threads.

    Where images are files, `fetch` is called with each sweep's stamp to add them.
    """

    def __init__(self, fetch: Callable[[int], None] | None = None) -> None:
        self.cameras: tuple[CameraTopics, ...] = ()
        self._fetch = fetch
        self._lock = threading.Lock()
        self._streams: dict[str, _Stream] = {}

    def expect(self, cameras: Iterable[CameraTopics]) -> None:
        """Replace the list of cameras. Topics that stay keep their messages."""
        with self._lock:
            self.cameras = tuple(cameras)
            needed = [topic for camera in self.cameras for topic in camera.subscriptions()]
            self._streams = {topic: self._stream(topic) for topic in needed}

    def add(self, topic: str, message: Any) -> None:
        """Take a CameraInfo, Image or CompressedImage. Those on topics of no expected camera are ignored."""
        with self._lock:
            if topic in self._streams:
                self._streams[topic].add(message)

    def feeds(self, stamp_ns: int) -> list[Feed]:
        """What has arrived by now, for the sweep with this stamp."""
        if self._fetch:
            self._fetch(stamp_ns)
        with self._lock:
            return [self._feed(camera, stamp_ns) for camera in self.cameras]

    def _feed(self, camera: CameraTopics, stamp_ns: int) -> Feed:
        infos = self._stream(camera.info).messages
        pictures = self._stream(camera.labels or camera.image)
        confidences = self._stream(camera.confidence).messages
        info = infos[0].message if infos else None
        return Feed(camera, info, pictures.messages, confidences, pictures.silent(stamp_ns))

    def _stream(self, topic: str) -> _Stream:
        """The topic's stream, or an empty one if it has none."""
        return self._streams.get(topic) or _Stream()
