"""The motion that a bag holds, for each vehicle whose LiDARs are read."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.io import motion_messages as feed
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.motion_topics import MotionTopics, is_static, motion_topics
from lidar_perception.io.outputs import ODOMETRY_TOPIC, POINTS_TOPIC
from lidar_perception.io.topic_names import matching_topic, relative_topic


class BagMotion:
    """Chooses the `topics` of each LiDAR, and keeps its `motions`. The LiDARs of one vehicle share both."""

    def __init__(self, bag: BagReader, lidar_topics: Sequence[str], base_frame: str, odom_topic: str | None) -> None:
        types = {name: topic.type for name, topic in bag.topics.items()}
        found = {lidar: motion_topics(lidar, types) for lidar in lidar_topics}
        if odom_topic:
            found = _with_odometry(found, _named_odometry(bag, odom_topic))
        elif lidar_topics[0] == POINTS_TOPIC and ODOMETRY_TOPIC in bag.topics:
            found = _with_odometry(found, ODOMETRY_TOPIC)  # A result has it only where the run had nothing better.

        self._vehicles: dict[object, tuple[MotionTopics, Motion]] = {}
        self.topics: dict[str, MotionTopics] = {}
        self.motions: dict[str, Motion] = {}
        for lidar, topics in found.items():
            motion = Motion(base_frame, vehicle=topics.name(lidar) if self._vehicles else "")
            self.topics[lidar], self.motions[lidar] = self._vehicles.setdefault(topics.identity, (topics, motion))

    def warnings(self) -> Iterator[str]:
        """What could not be decided, with the remedy."""
        for topics, _ in self._vehicles.values():
            if topics.undecided:
                yield f"None of {', '.join(topics.undecided)} is used as odometry. Choose one with --odom-topic."

    def feeds(self) -> Iterator[tuple[str, Callable[[Any], None]]]:
        """Each topic to read, with what takes its messages."""
        for topics, motion in self._vehicles.values():
            for topic in topics.transforms:
                yield topic, partial(feed.add_transforms, motion, static=is_static(topic))
            adders = (topics.odometry, feed.add_odometry), (topics.twist, feed.add_twist), (topics.imu, feed.add_imu)
            yield from ((topic, partial(add, motion)) for topic, add in adders if topic)


def _with_odometry(found: dict[str, MotionTopics], odometry: str) -> dict[str, MotionTopics]:
    """The same choices, with this odometry for the vehicle in whose namespace it lies, or else for the first."""
    owners = [each for each in found.values() if relative_topic(odometry).startswith(f"{each.vehicle}/")]
    owner = next(iter(owners or found.values()))
    return {
        lidar: topics._replace(odometry=odometry, undecided=()) if topics.vehicle == owner.vehicle else topics
        for lidar, topics in found.items()
    }


def _named_odometry(bag: BagReader, wanted: str) -> str:
    names = [topic.name for topic in bag.topics_of(*feed.ODOMETRY_TYPES)]
    if match := matching_topic(wanted, names):
        return match
    remedy = suggestion(wanted, names) if names else "It has none at all, so leave --odom-topic out."
    raise InputError(f"{bag.path} has no odometry on {wanted}. {remedy}")
