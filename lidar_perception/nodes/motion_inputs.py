"""The topics that tell the vehicle's motion and its sensors' mounting, fed into a `Motion`."""

from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic_ns, sleep
from typing import Any

from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import motion_messages as feed
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import TRANSFORMS
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Status
from lidar_perception.nodes.inputs import GRAPH_PERIOD_S, Input, while_active
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.stages.deskew import point_times, time_span

_DEPTH = 1000
_POLL_S = 0.002


class MotionInputs:
    """Keeps `motion` fed until the node is deactivated."""

    def __init__(self, node: ManagedNode[NodeSettings]) -> None:
        self.motion = Motion(node.settings.base_frame)
        self._node = node
        self._search = node.settings.input.find_topics
        self._motion_came = True  # Whether the last sweep's motion came in time.
        self._uncovered = False  # Whether no topic told the last sweep's motion.
        self._twist = self._listen("twist", feed.TWIST_TYPES, feed.add_twist, search=self._search)
        self._imu = self._listen("imu", feed.IMU_TYPES, feed.add_imu)
        odometry = self._listen("odom", feed.ODOMETRY_TYPES, feed.add_odometry, search=self._search)
        transforms = self._listen("/tf", [TRANSFORMS], partial(feed.add_transforms, static=False))
        self._moving = (odometry, transforms, self._twist, self._imu)
        node.every(GRAPH_PERIOD_S, self._seek_imu_if_useful)

        # A bag without QoS profiles plays /tf_static unlatched, so it is taken both ways.
        add_static = partial(feed.add_transforms, static=True)
        self._mounting = [self._listen("/tf_static", [TRANSFORMS], add_static, latched=each) for each in (True, False)]
        while_active(node, *self._moving, *self._mounting)

    def status(self) -> Status:
        """The topics' rates, with a warning if one that is expected is silent."""
        stale_after_s = self._node.settings.input.stale_after_s
        expected = [each for each in self._moving if each.received or each.published or each.remapped]
        silent = [each.topic for each in expected if each.silent_s > stale_after_s]
        rates = {f"{each.topic} rate_hz": each.rate_hz for each in expected}
        if silent:
            return Status("motion", WARN, f"Silent: {', '.join(silent)}. Check their publishers.", rates)
        return Status("motion", OK, "Receiving." if expected else "No motion topic is published.", rates)

    def wait_for(self, sweep: Sweep, arrival_ns: int, give_up: Callable[[], bool]) -> None:
        """Take in the queued messages, and wait a little for those that cover the sweep.

        Motion that has died, or runs on another clock, is waited for once.
        """
        settings = self._node.settings
        end_ns = sweep.stamp_ns
        deadline_ns = arrival_ns
        time_s = point_times(sweep, settings.deskew) if settings.deskew.enabled else None
        if time_s is not None:
            _, last_point_s = time_span(time_s, sweep.xyz)
            end_ns += int(max(last_point_s, 0.0) * 1e9)
            deadline_ns += int(settings.input.motion_wait_s * 1e9)
        while True:
            for each in (*self._mounting, *self._moving):
                each.drain()
            if give_up() or monotonic_ns() > deadline_ns:
                break
            if not self.motion.worth_waiting(sweep.frame, end_ns, patient=self._motion_came):
                break
            sleep(_POLL_S)
        self._motion_came = not self.motion.worth_waiting(sweep.frame, end_ns)
        self._uncovered = not self.motion.covers(sweep.frame, sweep.stamp_ns)

    def _listen(self, name: str, types: Sequence[str], add: Callable[[Motion, Any], None], **options: Any) -> Input:
        def receive(entry: Entry) -> None:
            add(self.motion, entry.message())

        return Input(self._node, name, types, receive, depth=_DEPTH, batched=True, **options)

    def _seek_imu_if_useful(self) -> None:
        """Search for an IMU only while it would refine a twist or our estimate. It is too fast to take for nothing."""
        self._imu.search = self._search and (self._twist.published or self._uncovered)
