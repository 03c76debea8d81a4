"""Subscriptions that fit themselves to their publishers."""

import importlib
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from time import monotonic_ns
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.compressed import COMPRESSED_CLOUD, is_redundant
from lidar_perception.io.motion_messages import may_stand_in
from lidar_perception.nodes.managed import ManagedNode

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

GRAPH_PERIOD_S = 0.25
_RATE_WINDOW_NS = 3 * 10**9


def message_class(kind: str) -> Any:
    """The class of a type such as `sensor_msgs/msg/Image`."""
    package, _, name = kind.rpartition("/")
    return getattr(importlib.import_module(package.replace("/", ".")), name)


def published_topics(node: Any, types: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The name and type of each topic of these types that has a publisher."""
    for topic, kinds in node.get_topic_names_and_types():
        if any(kind in types for kind in kinds):
            yield from {(topic, info.topic_type) for info in _publishers(node, topic, types)}


def _publishers(node: Any, topic: str, types: Sequence[str]) -> list[Any]:
    return [info for info in node.get_publishers_info_by_topic(topic) if info.topic_type in types]


class _NeverExecuted(ReentrantCallbackGroup):  # type: ignore[misc]
    """A callback group that makes the executor leave a subscription's messages queued."""

    def can_execute(self, entity: object) -> bool:
        return False


class Input:
    """A subscription that passes on messages undecoded, stamped with their arrival on the monotonic clock.

    Best effort matches every publisher but loses large messages, so it is used only while a publisher needs it.
    With `search`, the only other topic of these types stands in for one that is neither remapped nor published.
    That choice is made once, so that another sensor never hides a dead one. If `most_found` allows several, the first
    stands in and the others are listed in `also_found`. The types in `unsought` are taken too, but never stand in.
    `narrow` is asked which of the topics found are worth taking, until it answers with other than None.

    A `batched` input leaves its messages queued until `drain` or `refresh`. rclpy's executor spends about a
    millisecond under the GIL on each message, which fast topics such as /tf would take from the sweeps.
    """

    def __init__(
        self,
        node: ManagedNode[Any],
        name: str,
        types: Sequence[str],
        receive: Callable[[Entry], None],
        *,
        depth: int,
        search: bool = False,
        most_found: int = 1,
        latched: bool = False,
        batched: bool = False,
        unsought: Sequence[str] = (),
        narrow: Callable[[list[str]], list[str] | None] = list,
    ) -> None:
        self.topic: str = node.resolve_topic_name(name)
        self.received = 0
        self.published = False
        self.remapped = self.topic != node.resolve_topic_name(name, only_expand=True)
        self.search = search
        self.also_found: list[str] = []
        self._node = node
        self._name = name
        self._named_topic = self.topic
        self._sought_types = types
        self._types = [*types, *unsought]
        self._receive = receive
        self._depth = depth
        self._most_found = most_found
        self._narrow = narrow
        self._latched = latched
        self._group = _NeverExecuted() if batched else None
        self._lock = threading.Lock()
        self.is_chosen = False
        self._candidates: list[str] = []
        self._since_ns = monotonic_ns()
        self._counts: deque[tuple[int, int]] = deque()  # Times, and how many messages had come by then.
        self._subscription: Any = None
        self._subscribed_as: object = None
        self.refresh()

    @property
    def silent_s(self) -> float:
        """The time since the last message, or since the start if none has come."""
        return (monotonic_ns() - self._since_ns) * 1e-9

    @property
    def rate_hz(self) -> float:
        """The mean rate of messages over about the last three seconds."""
        since_ns, earlier = self._counts[0]
        return (self.received - earlier) * 1e9 / max(monotonic_ns() - since_ns, 1)

    def silence(self) -> str:
        """A message that says why nothing arrives, and what to do."""
        start = f"Nothing has arrived on {self.topic} for {self.silent_s:.0f} s"
        if self.published:
            return f"{start}, though it has a publisher. Check that driver, and give it config/fastdds.xml."
        others = self._others()
        if others:
            return f"{start}: it has no publisher. Remap `{self._name}` to one of {', '.join(others)}."
        return f"{start}: it has no publisher. Start one, or remap `{self._name}`."

    def refresh(self) -> None:
        """Follow the publishers as they come and go."""
        self.drain()
        self._note_count()
        if _publishers(self._node, self._named_topic, self._types):
            self.topic = self._named_topic
            self.is_chosen = True
        elif self.search and not self.remapped and not self.is_chosen:
            self._find_stand_in()
        publishers = _publishers(self._node, self.topic, self._types)
        self.published = bool(publishers)
        if publishers or self._subscription is None:
            kind = min((each.topic_type for each in publishers), default=self._types[0])
            best_effort = any(each.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for each in publishers)
            self._subscribe(kind, best_effort and not self._latched)

    def drain(self) -> None:
        """Pass on what a batched input has queued. Any thread may call this."""
        with self._lock:
            subscription = self._subscription
            if self._group is None or subscription is None:
                return
            with subscription.handle:
                for _ in range(self._depth):
                    taken = subscription.handle.take_message(subscription.msg_type, True)  # True keeps it raw.
                    if taken is None:
                        return
                    subscription.callback(taken[0])

    def close(self) -> None:
        """End the subscription."""
        with self._lock:
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _note_count(self) -> None:
        now_ns = monotonic_ns()
        self._counts.append((now_ns, self.received))
        while now_ns - self._counts[0][0] > _RATE_WINDOW_NS:
            self._counts.popleft()

    def _find_stand_in(self) -> None:
        """Take another topic in the node's namespace, if two searches in a row have found the same few."""
        namespace = self._node.get_namespace().rstrip("/") + "/"
        earlier = self._candidates
        self._candidates = [topic for topic in self._others() if topic.startswith(namespace)]
        chosen = self._narrow(self._candidates) if self._candidates == earlier else None
        if chosen and len(chosen) <= self._most_found:
            self.topic, *self.also_found = chosen
            self.is_chosen = True
            self._node.log.info(f"{self._named_topic} has no publisher, so {self.topic} takes its place.")

    def _others(self) -> list[str]:
        """The published topics of the right type, less commands, ground truth, our results and compressed copies."""
        published = list(published_topics(self._node, self._sought_types))
        topics = {topic for topic, _ in published}
        repeated = {topic for topic, kind in published if kind == COMPRESSED_CLOUD and is_redundant(topic, topics)}
        own = {each.topic_name for each in self._node.publishers}  # They may have been remapped to any name.
        return sorted(filter(may_stand_in, topics - repeated - own))

    def _subscribe(self, kind: str, best_effort: bool) -> None:
        """Subscribe to the present topic in this way, unless that is so already."""
        topic = self.topic
        if self._subscribed_as == (topic, kind, best_effort):
            return
        self.close()
        self._subscribed_as = (topic, kind, best_effort)
        self._subscription = self._node.create_subscription(
            message_class(kind),
            self._name if topic == self._named_topic else topic,
            lambda raw: self._arrive(Entry(topic, kind, monotonic_ns(), raw, ros1=False)),
            QoSProfile(
                depth=self._depth,
                reliability=ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if self._latched else DurabilityPolicy.VOLATILE,
            ),
            callback_group=self._group,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=True,
        )

    def _arrive(self, entry: Entry) -> None:
        self.received += 1
        self._since_ns = entry.received_ns
        try:
            self._receive(entry)
        except Exception as error:
            self._node.log.fault(f"Skipped a message on {entry.topic}.", error)


def while_active(node: ManagedNode[Any], *inputs: Input) -> None:
    """Keep inputs fitted until the node is deactivated."""

    def refresh() -> None:
        for each in inputs:
            each.refresh()

    for each in inputs:
        node.started.callback(each.close)
    node.every(GRAPH_PERIOD_S, refresh)
