"""The LiDAR and motion inputs, joined into sweeps that are ready to be processed."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.decoders.compressed import COMPRESSED_CLOUD, as_plain_cloud
from lidar_perception.io.decoders.velodyne import VELODYNE_SCAN, Velodyne
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.outputs import NAMESPACE
from lidar_perception.nodes.audition import Audition
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN, Status
from lidar_perception.nodes.inputs import GRAPH_PERIOD_S, Input, published_topics, while_active
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.motion_inputs import MotionInputs
from lidar_perception.nodes.parts import PassedParts
from lidar_perception.nodes.sources import CHANGING, MOST_FRAMES, Frames, Source
from lidar_perception.nodes.worker import Worker

_CLOUD_DEPTH = 5
_NOTABLE_LOSS = 0.1  # The share of dropped clouds above which the diagnostics warn.
_PACKETS = [VELODYNE_SCAN] if find_spec("velodyne_msgs") else []
_CLOUDS = [CLOUD, COMPRESSED_CLOUD] if find_spec("point_cloud_interfaces") else [CLOUD]
_MOST_FOUND = 6  # More LiDARs than this are a whole stack's clouds, not a rig's.
_MOST_HEARD = 3 * _MOST_FOUND  # Topics. Nebula has three for each LiDAR.


class _Cloud(NamedTuple):
    """A cloud that waits undecoded. `clock_ns` is the node's clock at its arrival."""

    source: Source
    entry: Entry
    clock_ns: int


class _Counts(NamedTuple):
    """What has become of the clouds."""

    processed: int = 0
    dropped: int = 0
    unusable: int = 0

    def since(self, earlier: "_Counts") -> "_Counts":
        return _Counts(*(now - before for now, before in zip(self, earlier, strict=True)))


class Sweeps:
    """Calls `process(sweep, motion, arrival_ns, source)` on a thread of its own, for each LiDAR's newest cloud.

    `arrival_ns` is on the monotonic clock. `announce` hears of each further topic before its first cloud.
    With `rate_hz`, clouds are left out on purpose, which is no cause for a warning.
    With `joins_parts`, parts of a turn that had to wait are not dropped, but come in one sweep with the newest.
    """

    def __init__(
        self,
        node: ManagedNode[NodeSettings],
        process: Callable[[Sweep, Motion, int, Source], Future[None] | None],
        announce: Callable[[str], None],
        rate_hz: Callable[[], float] | None = None,
        *,
        joins_parts: bool = False,
    ) -> None:
        self._node = node
        self._process = process
        self._announce = announce
        self._drops_on_purpose = rate_hz is not None
        self._further: dict[str, Input] = {}
        self._frames = defaultdict[str, Frames](Frames)
        self._velodynes = defaultdict[str, Velodyne](Velodyne)
        self._joins_parts = joins_parts
        self._passed: dict[Source, PassedParts] = {}
        self._reported = _Counts()
        self._worker = Worker("a cloud", self._handle, node.log, rate_hz or (lambda: 0.0))
        node.started.callback(self._worker.close)
        self._motion_inputs = MotionInputs(node)
        self._audition = Audition(self._listen)
        node.started.callback(self._audition.close)

        named = [name.strip() for name in node.settings.input.more_lidars.split(",") if name.strip()]
        self._first = Input(
            node,
            "points",
            _CLOUDS,
            partial(self._offer, ""),
            depth=_CLOUD_DEPTH,
            search=node.settings.input.find_topics,
            most_found=1 if named else _MOST_FOUND,
            unsought=_PACKETS,
            narrow=self._without_twins,
        )
        while_active(node, self._first)
        self._add_lidars(named)
        node.every(GRAPH_PERIOD_S, self._follow_search)

    def statuses(self) -> Iterator[Status]:
        """The state of each cloud topic, and of the motion. The first topic's has the counts of all."""
        yield self._first_status()
        for lidar, clouds in self._further.items():
            severity, message = self._judge_topic(lidar, clouds)
            values = {"rate_hz": clouds.rate_hz, "received": clouds.received, "frames": len(self._frames[lidar])}
            yield Status(f"input {lidar}", severity, message, values)
        yield self._motion_inputs.status()

    def _first_status(self) -> Status:
        clouds = self._first
        counts = _Counts(self._worker.done, self._worker.dropped, self._worker.failed)
        of_topic = self._judge_topic("", clouds)
        of_work = self._judge_work(counts.since(self._reported))
        self._reported = counts
        severity, message = max(of_topic, of_work, key=lambda verdict: verdict[0])  # The topic's wins a tie.
        values = {
            "topic": clouds.topic,
            "rate_hz": clouds.rate_hz,
            "silent_s": clouds.silent_s,
            "received": clouds.received,
            **counts._asdict(),
            "frames": len(self._frames[""]),
        }
        return Status("input", severity, message, values)

    def _judge_topic(self, lidar: str, clouds: Input) -> tuple[bytes, str]:
        """The severity and the message for what arrives on a topic."""
        if clouds.silent_s > self._node.settings.input.stale_after_s:
            return ERROR, self._why_silent(clouds)
        if not clouds.received:
            return WARN, f"Waiting for {clouds.topic}."
        if self._frames[lidar].changing:
            return WARN, _changing_frames(clouds.topic)
        return OK, "Receiving."

    def _judge_work(self, lately: _Counts) -> tuple[bytes, str]:
        """The severity and the message for what has become of the clouds since the last report."""
        settings = self._node.settings.input
        busy_s = self._worker.busy_s
        if busy_s > settings.stale_after_s + settings.motion_wait_s:
            return ERROR, f"One sweep has been in work for {busy_s:.0f} s. Check the machine's load."
        if self._worker.fault and not lately.processed:
            return ERROR, self._worker.fault
        if lately.unusable:
            return WARN, "Some clouds were unusable. The log names the cause."
        if lately.dropped > _NOTABLE_LOSS * (lately.processed + lately.dropped) and not self._drops_on_purpose:
            return WARN, "Sweeps come faster than they are processed, so only the newest are taken."
        return OK, ""

    def _listen(self, topic: str, receive: Callable[[Entry], None]) -> Input:
        return Input(self._node, topic, _CLOUDS, receive, depth=_CLOUD_DEPTH, unsought=_PACKETS)

    def _without_twins(self, topics: list[str]) -> list[str] | None:
        """The best topic of each LiDAR among those found, or None while that is being found out."""
        return self._audition.distinct(topics if len(topics) <= _MOST_HEARD else [])

    def _follow_search(self) -> None:
        """Once the first topic is chosen, say which twins were left out, and take the other LiDARs."""
        if self._first.is_chosen:
            self._audition.close()
            while self._audition.notes:
                self._node.log.info(f"{self._audition.notes.pop()} Remap `points` to choose otherwise.")
        self._add_lidars(self._first.also_found)

    def _why_silent(self, clouds: Input) -> str:
        """Why nothing arrives on a topic, and what to do."""
        if COMPRESSED_CLOUD not in _CLOUDS and not clouds.published:
            for topic, _ in published_topics(self._node, [COMPRESSED_CLOUD]):
                return f"{clouds.silence()} To read the compressed clouds on {topic}, install point_cloud_interfaces."
        return clouds.silence()

    def _add_lidars(self, names: Sequence[str]) -> None:
        """Subscribe to those of these topics that are new, and keep all further LiDARs fitted to their publishers."""
        for name in names:
            topic = self._checked_topic(name)
            if topic in self._further or topic == self._first.topic:
                continue
            self._announce(topic)
            clouds = self._listen(topic, partial(self._offer, topic))
            self._further[topic] = clouds
            self._node.started.callback(clouds.close)
            self._node.log.info(f"Also processing {topic}.")
        for clouds in self._further.values():
            clouds.refresh()

    def _checked_topic(self, name: str) -> str:
        try:
            topic: str = self._node.resolve_topic_name(name)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"'{name}' is not a valid topic name. Correct input.more_lidars.") from error
        if f"{NAMESPACE}/" in topic:
            raise InputError(f"{topic} is one of our own outputs. Name drivers' topics in input.more_lidars.")
        return topic

    def _offer(self, lidar: str, entry: Entry) -> None:
        """Let a cloud wait under its source, so that LiDARs that share a topic do not push out each other's."""
        frame = ""
        with suppress(InputError):  # The worker reports it.
            _, frame = Wire(entry).header()
        source = Source(lidar, self._frames[lidar].note(frame))
        if source.frame == CHANGING:
            self._node.log.warning(_changing_frames(entry.topic))
            # Those that still wait under their own frames were no further LiDARs after all.
            self._worker.drop(lambda waiting: waiting.source.lidar == lidar and waiting.source != source)
            self._passed = {each: parts for each, parts in self._passed.items() if each.lidar != lidar}
        elif self._joins_parts:
            self._passed.setdefault(source, PassedParts()).note(entry)
        self._worker.offer(_Cloud(source, entry, self._node.get_clock().now().nanoseconds), source)

    def _handle(self, cloud: _Cloud) -> Future[None] | None:
        def decode(entry: Entry) -> Sweep:
            plain = self._velodynes[cloud.source.lidar].as_cloud(as_plain_cloud(entry))
            return decode_cloud(plain.message(), cloud.clock_ns + entry.received_ns - cloud.entry.received_ns)

        try:
            sweep = decode(cloud.entry)
        except InputError as error:
            raise InputError(f"On {cloud.entry.topic}: {error}") from error
        if passed := self._passed.get(cloud.source):
            sweep = passed.join(cloud.entry, sweep, decode)
        arrival_ns = cloud.entry.received_ns
        motion = self._motion_inputs.wait_for(sweep, arrival_ns, lambda: self._worker.closing, cloud.entry.topic)
        return self._process(sweep, motion, arrival_ns, cloud.source)


def _changing_frames(topic: str) -> str:
    return (
        f"The frame_id on {topic} keeps changing: over {MOST_FRAMES} have come. Only the newest cloud is taken, and "
        "each new frame starts without memory. Set the driver to one frame_id for each LiDAR."
    )
