"""The player behind `replay`: it publishes recordings on their topics, and their time on /clock."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from time import monotonic, sleep
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import NodeNameNonExistentError
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from lidar_perception.core.errors import InputError
from lidar_perception.io.messages import CLOUD
from lidar_perception.nodes.inputs import message_class
from lidar_perception.nodes.playlist import Cue, Playlist

_CLOCK_PERIOD_S = 0.025
_LONGEST_PAUSE_NS = 5 * 10**9
_MOST_BEHIND_S = 0.5
_DISCOVERY_S = 1.5
_PATIENCE_S = 15.0
_POLL_S = 0.1
_LARGE_MESSAGE_DEPTH = 10
_SMALL_MESSAGE_DEPTH = 100
_log = logging.getLogger(__name__)


class Player:
    """Publishes playlists at their recorded pace. It does so reliably, which serves both kinds of subscriber."""

    def __init__(self, node: Any, playlists: Sequence[Playlist]) -> None:
        self._node = node
        self._playlists = playlists
        self._source_of = {topic: each for each in playlists for topic in each.types}  # The last one wins.
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._clock_due_s = 0.0
        self._publishers: dict[str, Any] = {}
        self._clouds = {topic for topic, each in self._source_of.items() if each.types[topic] == CLOUD}
        for topic, playlist in self._source_of.items():
            kind = playlist.types[topic]
            try:
                self._publishers[topic] = node.create_publisher(message_class(kind), topic, _qos(topic, kind))
            except (ImportError, AttributeError, ValueError, InvalidTopicNameException):
                _log.warning("Leaving out %s: this ROS installation cannot publish %s under that name.", topic, kind)
        if not self._publishers:
            raise InputError("No topic of the recording can be published. Source the workspace that has its types.")

    def await_subscribers(self, nodes: Sequence[str]) -> None:
        """Wait until each of these nodes subscribes to one of our clouds, and a moment for all others."""
        for name in nodes:
            _log.info("Waiting for %s.", name)
            self._await_subscriber(name)
        sleep(_DISCOVERY_S)

    def play(self, rate: float) -> Iterator[Cue]:
        """Play once, yielding each message just before it goes out. Long pauses and lost time are skipped."""
        last_ns = None
        # A time of the recording, and when it was played. All later messages are timed from this pair.
        start_ns = 0
        start_s = 0.0
        for cue in heapq.merge(*map(self._cues, self._playlists), key=lambda cue: cue.time_ns):
            due_s = start_s + (cue.time_ns - start_ns) * 1e-9 / rate
            if last_ns is None or cue.time_ns - last_ns > _LONGEST_PAUSE_NS or monotonic() - due_s > _MOST_BEHIND_S:
                start_ns = cue.time_ns
                start_s = monotonic()
                due_s = start_s
                self._clock_due_s = 0.0
            while True:
                now_s = monotonic()
                if now_s >= self._clock_due_s:
                    played_s = min(now_s, due_s) - start_s
                    self._tick(start_ns + int(played_s * rate * 1e9))
                if now_s >= due_s:
                    break
                sleep(max(min(due_s, self._clock_due_s) - now_s, 0.0))
            last_ns = cue.time_ns
            yield cue
            self._publishers[cue.topic].publish(cue.raw)

    def _await_subscriber(self, name: str) -> None:
        """Wait for a node to start, however long that takes, and then for a limited time to find our clouds."""
        deadline_s = float("inf")
        while True:
            wanted = self._clouds_wanted_by(name)
            if wanted & self._clouds:
                return
            if wanted:
                deadline_s = min(deadline_s, monotonic() + _PATIENCE_S)
            if monotonic() > deadline_s:
                raise InputError(
                    f"{name} listens to {', '.join(sorted(wanted))}, but the recording's clouds are on "
                    f"{', '.join(sorted(self._clouds)) or 'no topic'}. Remap its input, as with points:=TOPIC."
                )
            sleep(_POLL_S)

    def _cues(self, playlist: Playlist) -> Iterator[Cue]:
        """A playlist's messages on the topics that are published from it."""
        return (
            cue for cue in playlist.cues() if cue.topic in self._publishers and self._source_of[cue.topic] is playlist
        )

    def _tick(self, time_ns: int) -> None:
        """Publish a time on /clock."""
        self._clock.publish(Clock(clock=Time(sec=time_ns // 10**9, nanosec=time_ns % 10**9)))
        self._clock_due_s = monotonic() + _CLOCK_PERIOD_S

    def _clouds_wanted_by(self, name: str) -> set[str]:
        """The cloud topics to which the nodes of this name subscribe."""
        wanted = set()
        for node, namespace in self._node.get_node_names_and_namespaces():
            if name in (node, f"{namespace.rstrip('/')}/{node}"):
                try:
                    subscriptions = self._node.get_subscriber_names_and_types_by_node(node, namespace)
                except NodeNameNonExistentError:
                    continue
                wanted |= {topic for topic, kinds in subscriptions if CLOUD in kinds}
        return wanted


def _qos(topic: str, kind: str) -> QoSProfile:
    is_large = kind.endswith((CLOUD, "Image"))
    is_latched = topic.endswith("tf_static")
    return QoSProfile(
        depth=_LARGE_MESSAGE_DEPTH if is_large else _SMALL_MESSAGE_DEPTH,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
    )
