"""The LiDAR and motion inputs, joined into sweeps that are ready to be processed."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from time import monotonic_ns, sleep
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import motion_messages as feed
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.decoders.velodyne import VELODYNE_SCAN, Velodyne
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.messages import CLOUD, TRANSFORMS
from lidar_perception.io.outputs import NAMESPACE
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN, Status
from lidar_perception.nodes.inputs import GRAPH_PERIOD_S, Input, while_active
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.worker import Worker
from lidar_perception.stages.deskew import point_times, time_span

_CLOUD_DEPTH = 5
_MOTION_DEPTH = 1000
_MOTION_POLL_S = 0.002
_NOTABLE_LOSS = 0.1
_PACKETS = [VELODYNE_SCAN] if find_spec("velodyne_msgs") else []
_MOST_FOUND = 6  # More cloud topics than this are a whole stack's, not a rig's.


class Sweeps:
    """Calls `process(sweep, motion, arrival_ns, lidar)` on a thread of its own, for each LiDAR's newest cloud.

    `lidar` is empty for `points`, and else a further topic, which `announce` hears of first.
    With `rate_hz`, clouds are left out on purpose, which is no cause for a warning.
    """

    def __init__(
        self,
        node: ManagedNode[NodeSettings],
        process: Callable[[Sweep, Motion, int, str], Future[None] | None],
        announce: Callable[[str], None],
        rate_hz: Callable[[], float] | None = None,
    ) -> None:
        self._node, self._process, self._lossy = node, process, rate_hz is not None
        self._motion = Motion(node.settings.base_frame)
        self._announce, self._more = announce, dict[str, Input]()
        self._velodynes = defaultdict[str, Velodyne](Velodyne)
        self._patient, self._unaided = True, False
        self._reported = (0, 0, 0)
        self._worker = Worker("a cloud", self._handle, node.log, rate_hz or (lambda: 0.0))
        node.started.callback(self._worker.close)
        search = node.settings.input.find_topics
        static = partial(feed.add_transforms, static=True)
        twist = self._listen("twist", feed.TWIST_TYPES, feed.add_twist, search=search)
        imu = self._listen("imu", feed.IMU_TYPES, feed.add_imu)
        self._moving = (
            self._listen("odom", feed.ODOMETRY_TYPES, feed.add_odometry, search=search),
            self._listen("/tf", [TRANSFORMS], partial(feed.add_transforms, static=False)),
            twist,
            imu,
        )
        # An IMU only refines a twist or our estimate, and is too fast to listen to for nothing.
        node.every(GRAPH_PERIOD_S, lambda: setattr(imu, "search", search and (twist.published or self._unaided)))
        # A bag without QoS profiles plays /tf_static unlatched.
        self._mounting = [
            self._listen("/tf_static", [TRANSFORMS], static, latched=latched) for latched in (True, False)
        ]
        named = [name.strip() for name in node.settings.input.more_lidars.split(",") if name.strip()]
        offer, most = partial(self._offer, ""), 1 if named else _MOST_FOUND
        self._clouds = Input(
            node, "points", [CLOUD], offer, depth=_CLOUD_DEPTH, search=search, most=most, unsought=_PACKETS
        )
        while_active(node, *self._moving, *self._mounting, self._clouds)
        self._take(named)
        node.every(GRAPH_PERIOD_S, lambda: self._take(self._clouds.beside))

    def statuses(self) -> Iterator[Status]:
        yield self._cloud_status()
        stale_after_s = self._node.settings.input.stale_after_s
        for topic, clouds in self._more.items():
            level, message = (OK, "Receiving.") if clouds.received else (WARN, f"Waiting for {topic}.")
            if clouds.silent_s > stale_after_s:
                level, message = ERROR, clouds.silence()
            yield Status(f"input {topic}", level, message, {"rate_hz": clouds.rate_hz, "received": clouds.received})
        expected = [each for each in self._moving if each.received or each.published or each.remapped]
        silent = [each.topic for each in expected if each.silent_s > stale_after_s]
        rates = {f"{each.topic} rate_hz": each.rate_hz for each in expected}
        if silent:
            yield Status("motion", WARN, f"Silent: {', '.join(silent)}. Check their publishers.", rates)
        else:
            yield Status("motion", OK, "Receiving." if expected else "No motion topic is published.", rates)

    def _cloud_status(self) -> Status:
        clouds, worker, stale_after_s = self._clouds, self._worker, self._node.settings.input.stale_after_s
        counts = worker.done, worker.dropped, worker.failed
        done, dropped, failed = (now - before for now, before in zip(counts, self._reported, strict=True))
        self._reported = counts
        if clouds.silent_s > stale_after_s:
            level, message = ERROR, clouds.silence()
        elif worker.busy_s > stale_after_s + self._node.settings.input.motion_wait_s:
            level, message = ERROR, f"One sweep has been in work for {worker.busy_s:.0f} s. Check the machine's load."
        elif worker.fault and not done:
            level, message = ERROR, worker.fault
        elif failed:
            level, message = WARN, "Some clouds were unusable. The log names the cause."
        elif dropped > _NOTABLE_LOSS * (done + dropped) and not self._lossy:
            level, message = WARN, "Sweeps come faster than they are processed, so only the newest are taken."
        else:
            level, message = (OK, "Receiving.") if clouds.received else (WARN, f"Waiting for {clouds.topic}.")
        values = {"topic": clouds.topic, "rate_hz": clouds.rate_hz, "silent_s": clouds.silent_s}
        totals = {"received": clouds.received, "processed": counts[0], "dropped": counts[1], "unusable": counts[2]}
        return Status("input", level, message, values | totals)

    def _listen(self, name: str, types: Sequence[str], add: Callable[[Motion, Any], None], **options: Any) -> Input:
        def receive(entry: Entry) -> None:
            add(self._motion, entry.message())

        return Input(self._node, name, types, receive, depth=_MOTION_DEPTH, batched=True, **options)

    def _take(self, names: Sequence[str]) -> None:
        """Subscribe to further LiDARs, and keep all of them fitted."""
        for name in names:
            try:
                topic = self._node.resolve_topic_name(name)
            except (RuntimeError, ValueError) as error:
                raise InputError(f"'{name}' is not a valid topic name. Correct input.more_lidars.") from error
            if f"{NAMESPACE}/" in topic:
                raise InputError(f"{topic} is one of our own outputs. Name drivers' topics in input.more_lidars.")
            if topic not in self._more and topic != self._clouds.topic:
                self._announce(topic)
                self._more[topic] = Input(
                    self._node, topic, [CLOUD], partial(self._offer, topic), depth=_CLOUD_DEPTH, unsought=_PACKETS
                )
                self._node.started.callback(self._more[topic].close)
                self._node.log.info(f"Also processing {topic}.")
        for each in self._more.values():
            each.refresh()

    def _offer(self, lidar: str, entry: Entry) -> None:
        """LiDARs that share a topic must not push out each other's clouds."""
        frame = ""
        with suppress(InputError):  # The worker reports it.
            _, frame = Wire(entry).header()
        self._worker.offer((lidar, entry, self._node.get_clock().now().nanoseconds), (lidar, frame))

    def _handle(self, cloud: tuple[str, Entry, int]) -> Future[None] | None:
        lidar, entry, received_ns = cloud
        message = self._velodynes[lidar].as_cloud(entry).message()
        try:
            sweep = decode_cloud(message, received_ns)
        except InputError as error:
            raise InputError(f"On {entry.topic}: {error}") from error
        self._await_motion(sweep, entry.received_ns)
        self._unaided = not self._motion.covers(sweep.frame, sweep.stamp_ns)
        return self._process(sweep, self._motion, entry.received_ns, lidar)

    def _await_motion(self, sweep: Sweep, arrival_ns: int) -> None:
        """Motion that has died, or runs on another clock, is waited for once."""
        settings = self._node.settings
        time_s = point_times(sweep, settings.deskew) if settings.deskew.enabled else None
        end_ns = sweep.stamp_ns + (0 if time_s is None else int(max(time_span(time_s, sweep.xyz)[1], 0.0) * 1e9))
        deadline_ns = arrival_ns + (0 if time_s is None else int(settings.input.motion_wait_s * 1e9))
        while True:
            for each in (*self._mounting, *self._moving):
                each.drain()
            waiting = partial(self._motion.worth_waiting, sweep.frame, end_ns)
            if self._worker.closing or monotonic_ns() > deadline_ns or not waiting(patient=self._patient):
                self._patient = not waiting()
                return
            sleep(_MOTION_POLL_S)
