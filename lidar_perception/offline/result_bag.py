"""The messages that `run` stores."""

from collections.abc import Callable, Collection
from typing import Any

from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.io import outputs
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import cloud_message, message
from lidar_perception.io.motion_topics import motion_topics
from lidar_perception.io.source import Recording
from lidar_perception.result import (
    DRIVING_MESSAGES,
    Result,
    level_transforms,
    map_transform,
    object_markers_of,
    odometry_of,
    point_records,
    publishing_lidar,
    region_records,
    stixel_records,
)


def _cloud(records: Callable[[Result], Any]) -> Callable[[Result, str], Any]:
    def build(result: Result, _: str) -> Any:
        found = records(result)
        return None if found is None else cloud_message(found, result.sweep.stamp_ns, result.sweep.frame_id)

    return build


# Each makes a message from a result and its LiDAR's name, or None.
_MESSAGES: dict[str, Callable[[Result, str], Any]] = {
    outputs.POINTS_TOPIC: _cloud(point_records),
    outputs.STIXELS_TOPIC: _cloud(lambda result: stixel_records(result.stixels)),
    outputs.REALISM_TOPIC: _cloud(lambda result: result.realism and region_records(result.realism)),
    outputs.REALISM_SCORE_TOPIC: lambda result, _: result.realism and message("std_msgs/Float32", result.realism.score),
    outputs.ODOMETRY_TOPIC: lambda result, _: result.odometry and odometry_of(result.odometry, result.sweep),
    **DRIVING_MESSAGES,
    outputs.OBJECT_MARKERS_TOPIC: object_markers_of,
}
_ON_REQUEST = {outputs.OBJECT_MARKERS_TOPIC}
_LEVEL_TOPICS = {outputs.SCAN_TOPIC, outputs.GRID_TOPIC}


def chosen_topics(wanted: str | None) -> list[str]:
    """The topics to store: those named, comma-separated and with or without their namespace, or the usual ones."""
    if wanted is None:
        return [topic for topic in _MESSAGES if topic not in _ON_REQUEST]
    known = {topic.rpartition("/")[2]: topic for topic in _MESSAGES}
    names = [name.strip(" /").removeprefix(f"{outputs.NAMESPACE[1:]}/") for name in wanted.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--topics names '{name}', which `run` does not write. {suggestion(name, known)}")
    return [topic for name, topic in known.items() if name in names]


def write_result(bag: BagWriter, topics: Collection[str], result: Result, lidar: str, time_ns: int) -> None:
    """Store one result's messages, with the frames that they need and tf lacks."""
    if result.obstacles.levelled and _LEVEL_TOPICS.intersection(topics):
        for transforms in level_transforms(result, lidar):
            bag.write("/tf", time_ns, transforms)
    if outputs.MAP_TOPIC in topics and (transform := map_transform(result, lidar)):
        bag.write("/tf", time_ns, transform)
    for topic in topics:
        if (content := _MESSAGES[topic](result, lidar)) is not None:
            bag.write(outputs.topic_for(topic, publishing_lidar(result, topic, lidar)), time_ns, content)


def copy_transforms(recording: Recording, bag: BagWriter) -> None:
    """Have the input's transforms copied as they are read. RViz needs them to show results in other frames."""

    def copy(entry: Entry) -> None:
        topic = "/tf_static" if entry.topic.endswith("_static") else "/tf"
        bag.write(topic, entry.received_ns, message("tf2_msgs/TFMessage", entry.message().transforms))

    if isinstance(recording, BagRecording):
        types = {name: topic.type for name, topic in recording.bag.topics.items()}
        for topic in motion_topics(recording.lidar_topic, types).transforms:  # Another robot's would clash.
            recording.listen(topic, copy)
