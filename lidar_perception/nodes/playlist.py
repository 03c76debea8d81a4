"""A recording as serialised ROS 2 messages, in order of time. Importable without ROS."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lidar_perception.core.errors import InputError
from lidar_perception.io.altered_copy import sweep_records
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bag_recording import find_lidar_topic
from lidar_perception.io.datasets.data_set import DataSet
from lidar_perception.io.datasets.messages import camera_topics, photo_messages
from lidar_perception.io.decoders.decoder import Decoded
from lidar_perception.io.messages import CLOUD, TRANSFORMS, cloud_message, serialise, typestore
from lidar_perception.io.recording import find_bag, open_recording
from lidar_perception.io.source import Recording
from lidar_perception.io.topic_names import relative_topic

TRUTH_TOPIC = "/ground_truth"
_FILES_TOPIC = "/points"
_log = logging.getLogger(__name__)


class Cue(NamedTuple):
    """One serialised message, with its topic and the time at which to play it."""

    time_ns: int
    topic: str
    raw: bytes


@dataclass(frozen=True)
class Playlist:
    """Messages to play. `types` names each topic's message type, and `cues` starts afresh with each call."""

    types: dict[str, str]
    cues: Callable[[], Iterator[Cue]]


def open_playlist(
    paths: Sequence[Path],
    stack: ExitStack,
    *,
    as_truth: bool = False,
    units: str | None = None,
    bin_width: int | None = None,
) -> Playlist:
    """A playlist of a whole recording or, `as_truth`, of only its clouds, moved to /ground_truth."""
    bag_path = find_bag(paths[0]) if len(paths) == 1 else None
    if not bag_path:
        recording = stack.enter_context(open_recording(paths, units=units, bin_width=bin_width))
        topic = TRUTH_TOPIC if as_truth else _FILES_TOPIC
        if isinstance(recording, DataSet) and not as_truth:
            return Playlist(_data_set_types(recording), lambda: _data_set_cues(recording))
        return Playlist({topic: CLOUD}, lambda: _file_cues(recording, topic))
    if units not in (None, "m"):
        raise InputError(f"{bag_path} is played as it was stored. Leave --units out, or give it to `run`.")
    bag = stack.enter_context(closing(BagReader(bag_path)))
    stored: dict[str, str] = {}
    if as_truth:
        wanted = TRUTH_TOPIC if TRUTH_TOPIC in bag.topics else None
        names = {find_lidar_topic(bag, wanted): TRUTH_TOPIC}
    else:
        names = {name: _played_name(bag, name) for name, topic in bag.topics.items() if topic.count}
        names = {name: played for name, played in names.items() if played != "/clock"}
        stored = {name: _absolute(name) for name in bag.decodings if "/msg/" in bag.stored_topics[name].type}
    if not names:
        raise InputError(f"{bag_path} holds no messages. Pass another recording.")
    types = {played: bag.topics[name].type.replace("tf/msg/tfMessage", TRANSFORMS) for name, played in names.items()}
    types |= {played: bag.stored_topics[name].type for name, played in stored.items()}
    return Playlist(types, lambda: _bag_cues(bag, names, stored, types))


def _played_name(bag: BagReader, name: str) -> str:
    """The topic on which a bag's topic is played. What is decoded from packets or video gets one of its own."""
    if name in bag.decodings and bag.topics[name].type != CLOUD:
        name += "_decoded"
    elif name in bag.decodings:
        usual = re.sub(r"(lidar_)?packets$", "points", name)
        name = f"{name}/points" if usual in bag.stored_topics else usual
    return _absolute(name)


def _absolute(topic: str) -> str:
    return "/" + relative_topic(topic)


def _bag_cues(bag: BagReader, names: dict[str, str], stored: dict[str, str], types: dict[str, str]) -> Iterator[Cue]:
    """A bag's messages. `names` and `stored` give the played topic for what is read, and for undecoded originals."""
    told = set()
    for entry in bag.entries(names, stored=stored):
        is_original = entry.topic in stored and not isinstance(entry, Decoded)
        topic = stored[entry.topic] if is_original else names[entry.topic]
        try:
            raw = entry.raw
        except InputError as error:
            if entry.topic not in told:
                told.add(entry.topic)
                _log.warning("Skipping on %s what cannot be decoded. %s", entry.topic, error)
            continue
        if entry.ros1:
            try:
                raw = bytes(typestore().ros1_to_cdr(raw, types[topic]))
            except Exception:  # A type that ROS 2 lacks or lays out differently, or damaged bytes.
                continue
        yield Cue(entry.received_ns, topic, bytes(raw))


def _data_set_types(recording: DataSet) -> dict[str, str]:
    types = {_FILES_TOPIC: CLOUD, "/tf": TRANSFORMS, "/tf_static": TRANSFORMS}
    for image, info in map(camera_topics, recording.cameras):
        types |= {image: "sensor_msgs/msg/CompressedImage", info: "sensor_msgs/msg/CameraInfo"}
    return types


def _data_set_cues(recording: DataSet) -> Iterator[Cue]:
    """A data set's clouds, each after the poses and the images that it needs."""
    links: list[tuple[str, int, Any]] = []
    recording.on_link = lambda link, now_ns: links.append(link.as_message(now_ns))
    for cloud in _file_cues(recording, _FILES_TOPIC):
        messages = [(topic, content) for topic, _, content in links]
        links.clear()
        for photo in recording.photos_at(cloud.time_ns):
            messages += photo_messages(photo).items()
        yield from (Cue(cloud.time_ns, topic, bytes(serialise(content))) for topic, content in messages)
        yield cloud


def _file_cues(recording: Recording, topic: str) -> Iterator[Cue]:
    for sweep in recording.sweeps():
        cloud = cloud_message(sweep_records(sweep), sweep.stamp_ns, sweep.frame_id)
        yield Cue(sweep.stamp_ns, topic, bytes(serialise(cloud)))
    while recording.warnings:
        _log.warning("%s", recording.warnings.popitem()[0])
