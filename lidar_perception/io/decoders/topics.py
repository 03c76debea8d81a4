"""Which of a bag's topics are decoded, and how."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.part import Entry, Topic
from lidar_perception.io.bags.pcap import VELODYNE_DATAGRAM
from lidar_perception.io.decoders.compressed import COMPRESSED_CLOUD, decompressed_cloud, is_redundant, plain_topic
from lidar_perception.io.decoders.decoder import Decoded, Decoding, OneByOne, failing
from lidar_perception.io.decoders.livox import is_livox, livox_cloud
from lidar_perception.io.decoders.ouster import Frames, Ouster, is_ouster, metadata_beside
from lidar_perception.io.decoders.velodyne import VELODYNE_SCAN, Turns, Velodyne, scan_contents
from lidar_perception.io.decoders.video import VIDEO_TYPES, Video
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.topic_names import listed_topics, matching_topic

_TRANSPORT = re.compile(r"(?<=.)/(ffmpeg|foxglove|compressed(_?video)?)$", re.I)
_COMPRESSED = partial(OneByOne, decompressed_cloud)
_Stream = Callable[[Collection[str]], Iterator[Entry]]


def find_decodings(path: Path, topics: Mapping[str, Topic], stream: _Stream, wanted: str | None) -> dict[str, Decoding]:
    """How to decode each stored topic of packets, compressed clouds or video, by its name.

    What a bag holds decoded already is preferred, unless the packets are among the comma-separated `wanted` topics.
    """
    filled = {name: topic for name, topic in topics.items() if topic.count}
    clouds = [name for name, topic in filled.items() if topic.type in (CLOUD, COMPRESSED_CLOUD)]
    found = {}
    for name, topic in filled.items():
        decoding = None
        is_wanted = matching_topic(name, listed_topics(wanted)) is not None
        if topic.type in VIDEO_TYPES:
            decoding = _video(topic, filled)
        elif topic.type == COMPRESSED_CLOUD:
            if is_wanted or not is_redundant(name, clouds):
                keeps_name = is_wanted or plain_topic(name) in filled
                decoding = Decoding(name if keeps_name else plain_topic(name), _COMPRESSED, topic.count)
        elif is_wanted or not clouds:
            decoding = _lidar(path, topic, filled, stream)
        if decoding:
            found[name] = decoding
    return found


def decoded(entries: Iterable[Entry], decodings: Mapping[str, Decoding], kept: Collection[str]) -> Iterator[Entry]:
    """The entries of the `kept` topics unchanged, and those that `decodings` make.

    A decoded entry counts as received when it was complete.
    """
    decoders = {name: decoding.start() for name, decoding in decodings.items()}
    last_ns: dict[str, int] = {}

    def as_entries(name: str, builders: Iterable[Callable[[], object]]) -> Iterator[Entry]:
        for build in builders:
            yield Decoded(decodings[name].name, decodings[name].type, last_ns[name], b"", ros1=False, build=build)

    for entry in entries:
        if entry.topic in kept:
            yield entry
        if entry.topic in decoders:
            last_ns[entry.topic] = entry.received_ns
            yield from as_entries(entry.topic, decoders[entry.topic].feed(entry))
    for name in sorted(last_ns, key=last_ns.__getitem__):
        yield from as_entries(name, decoders[name].finish())


def _video(topic: Topic, topics: Mapping[str, Topic]) -> Decoding | None:
    """How to read video as images, under its name less the transport's. None if the bag has those images too."""
    image = _TRANSPORT.sub("", topic.name)
    others = topics.keys() - {topic.name}
    if image in others or f"{image}/compressed" in others:
        return None
    return Decoding(image, Video, topic.count, "sensor_msgs/msg/Image")


def _lidar(path: Path, topic: Topic, topics: Mapping[str, Topic], stream: _Stream) -> Decoding | None:
    """How to read a topic as clouds, or None if it holds no LiDAR's packets that are known here."""
    name = topic.name
    if topic.type == VELODYNE_SCAN:
        sensor = Velodyne(lambda: scan_contents(stream([name])))
        return Decoding(name, partial(OneByOne, sensor.scan_cloud), topic.count)
    if topic.type == VELODYNE_DATAGRAM:
        sensor = Velodyne(lambda: (entry.stored for entry in stream([name])))
        return Decoding(name, partial(Turns, sensor), None)
    if is_livox(topic.type):
        return Decoding(name, partial(OneByOne, livox_cloud), topic.count)
    if not is_ouster(name, topic.type):
        return None
    try:
        metadata = _metadata(name, topics, stream) or metadata_beside(path)
        return Decoding(name, partial(Frames, Ouster(metadata)), None)
    except InputError as error:  # The bag's other topics stay usable.
        return Decoding(name, partial(OneByOne, failing(error)), topic.count)


def _metadata(packets: str, topics: Mapping[str, Topic], stream: _Stream) -> str | None:
    """The JSON that Ouster's driver publishes beside its topic of packets, if the bag has it."""
    name = packets.rpartition("/")[0] + "/metadata"
    if name not in topics or topics[name].type != "std_msgs/msg/String":
        return None
    for entry in stream([name]):
        with suppress(InputError):
            return str(entry.message().data)
    return None
