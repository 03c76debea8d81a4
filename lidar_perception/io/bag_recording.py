"""A bag as a recording: finds the LiDAR and the motion among its topics."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import motion_messages as feed
from lidar_perception.io.bag_motion import BagMotion
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.outputs import NAMESPACE, POINTS_TOPIC
from lidar_perception.io.source import Recording
from lidar_perception.io.topic_names import listed_topics, matching_topic
from lidar_perception.io.twins import twin_notes
from lidar_perception.io.units import in_metres

_LOOKAHEAD_NS = 250_000_000
_MOST_WAITING = 8  # Clouds, for each LiDAR.


class BagRecording(Recording):
    """The sweeps on a bag's `lidar_topics`, with the motion that the bag holds. `lidar_topic` is the first of them."""

    def __init__(
        self,
        bag: BagReader,
        lidar_topic: str | None,
        base_frame: str,
        odom_topic: str | None = None,
        *,
        every_lidar: bool = False,
        units: str | None = None,
    ) -> None:
        self.bag = bag
        self._in_metres = partial(in_metres, units=units, sensor=None)  # Only tf knows where the sensor stood.
        if every_lidar:
            self.lidar_topics = find_lidar_topics(bag, lidar_topic)
        else:
            self.lidar_topics = [find_lidar_topic(bag, lidar_topic)]
        self.lidar_topic = self.lidar_topics[0]
        super().__init__(bag.path, sum(bag.topics[name].count for name in self.lidar_topics), base_frame)
        for note in () if lidar_topic else twin_notes(bag.twins):
            self.warnings[f"{note} Choose otherwise with --lidar-topic."] = 1
        for name in bag.cut_off:
            self.warnings[f"{name} was cut off while it was written. Only its whole messages are read."] = 1
        self._listeners: dict[str, list[Callable[[Entry], None]]] = {}
        self._vehicles = BagMotion(bag, self.lidar_topics, base_frame, odom_topic)
        self.motion = self._vehicles.motions[self.lidar_topic]
        self.odom_topic = self._vehicles.topics[self.lidar_topic].odometry
        self.warnings.update(self._vehicles.warnings())
        for topic, add in self._vehicles.feeds():
            self._feed(topic, add)

    def listen(self, topic: str, listener: Callable[[Entry], None]) -> None:
        """Have `sweeps` pass on another topic's messages, which run a quarter of a second ahead of the sweeps."""
        self._listeners.setdefault(topic, []).append(listener)

    def sweeps(self) -> Iterator[Sweep]:
        """The sweeps in the order of receipt. A bad message is skipped with a warning, unless no cloud is usable."""
        fault = InputError(f"No cloud could be read from {self.path}. Check that the bag is whole.")
        any_usable = False
        for entry in self._clouds():
            try:
                sweep = decode_cloud(entry.message(), entry.received_ns, self._in_metres)
            except InputError as error:
                fault = InputError(f"{entry.topic} in {self.path}: {error}")
                where = f" on {entry.topic}" if len(self.lidar_topics) > 1 else ""
                self.warnings[f"Skipped a cloud{where}. {error}"] += 1
                continue
            any_usable = True
            self.received_ns = entry.received_ns
            self.lidar = "" if entry.topic == self.lidar_topic else entry.topic
            self.motion = self._vehicles.motions[entry.topic]
            yield sweep
        if not any_usable:
            raise fault

    def _feed(self, topic: str, add: Callable[[Any], None]) -> None:
        self.listen(topic, lambda entry: add(entry.message()))

    def _clouds(self) -> Iterator[Entry]:
        """The clouds, each held back until the motion that covers its end has been read."""
        waiting: deque[Entry] = deque()
        most = _MOST_WAITING * len(self.lidar_topics)
        for entry in self.bag.entries({*self.lidar_topics, *self._listeners}):
            while waiting and (entry.received_ns - waiting[0].received_ns > _LOOKAHEAD_NS or len(waiting) > most):
                yield waiting.popleft()
            if entry.topic in self.lidar_topics:
                waiting.append(entry)
            for listener in self._listeners.get(entry.topic, ()):
                try:
                    listener(entry)
                except InputError as error:
                    self.warnings[f"Skipped a message. {error}"] += 1
        yield from waiting


def lidar_candidates(bag: BagReader) -> list[str]:
    """The cloud topics, less the lesser twins and the by-products of an earlier run."""
    names = [topic.name for topic in bag.topics_of(CLOUD) if topic.name not in bag.twins]
    if POINTS_TOPIC not in names:
        return names
    return [name for name in names if name == POINTS_TOPIC or not name.startswith(f"{NAMESPACE}/")]


def find_lidar_topics(bag: BagReader, wanted: str | None) -> list[str]:
    """The cloud topics in the comma-separated `wanted`, or else all that are not results or ground truth, by name."""
    names = listed_topics(wanted)
    if names:
        return list(dict.fromkeys(find_lidar_topic(bag, name) for name in names))
    sensors = [name for name in lidar_candidates(bag) if feed.may_stand_in(name)]
    return sensors or [find_lidar_topic(bag, None)]


def find_lidar_topic(bag: BagReader, wanted: str | None) -> str:
    """The bag's name for the `wanted` cloud topic, or else its only one. Raises InputError if there is none such."""
    clouds = [topic.name for topic in bag.topics_of(CLOUD)]
    if not clouds:
        raise InputError(_why_no_clouds(bag))
    if len(listed_topics(wanted)) > 1:
        raise InputError(f"This command reads one LiDAR, and got {wanted}. Pass one of them as --lidar-topic.")
    if wanted:
        if match := matching_topic(wanted, clouds):
            return match
        raise InputError(f"{bag.path} has no clouds on {wanted}. {suggestion(wanted, clouds)}")
    candidates = lidar_candidates(bag)
    if len(candidates) > 1:
        raise InputError(
            f"{bag.path} has several cloud topics: {', '.join(candidates)}. Choose one with --lidar-topic."
        )
    return candidates[0]


def _why_no_clouds(bag: BagReader) -> str:
    """The cause and the remedy, for a bag without clouds."""
    if bag.cut_off and not any(topic.count for topic in bag.topics.values()):
        return f"{bag.path} was cut off before its first whole message. Record it again."
    for name, topic in bag.topics.items():
        if topic.type.endswith(("Scan", "Packet", "Packets")) and not topic.type.startswith("sensor_msgs/"):
            return (
                f"{bag.path} holds raw driver packets ({name}) but no PointCloud2. Play it into the driver's "
                "converter, such as Nebula or the maker's own, and record the cloud that it publishes."
            )
    return (
        f"{bag.path} has no PointCloud2 messages (its topics: {', '.join(bag.topics) or 'none'}). "
        "Record the LiDAR driver's cloud topic."
    )
