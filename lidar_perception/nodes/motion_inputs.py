"""The topics that tell each vehicle's motion and its sensors' mounting, fed into a `Motion`."""

from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic_ns, sleep
from typing import Any

from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import motion_messages as feed
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import CLOUD, TRANSFORMS
from lidar_perception.io.motion_topics import MotionTopics, is_static, motion_topics
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Status
from lidar_perception.nodes.inputs import GRAPH_PERIOD_S, Input
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.stages.deskew import point_times, time_span

_DEPTH = 1000
_POLL_S = 0.002
_USUAL = MotionTopics("", ("/tf_static", "/tf"), "odom", "twist", "imu", ())
_TYPES = {CLOUD, TRANSFORMS, *feed.ODOMETRY_TYPES, *feed.TWIST_TYPES, *feed.IMU_TYPES}


class MotionInputs:
    """Keeps a `Motion` fed for each LiDAR, until the node is deactivated.

    It listens to the usual topics. A LiDAR in a robot's namespace gets that robot's, unless the user has chosen.
    """

    def __init__(self, node: ManagedNode[NodeSettings]) -> None:
        self._node = node
        self._usual = _Vehicle(node, _USUAL, search=node.settings.input.find_topics)
        self.motion = self._usual.motion
        self._robots: dict[object, _Vehicle] = {}
        self._types: dict[str, str] = {}  # Of every topic that has had a publisher: a dead one keeps its place.
        self._lidars: dict[str, _Vehicle | None] = {}  # None until the LiDAR's topics have been chosen.
        self._may_choose = node.settings.input.find_topics and not self._usual.has_remapped_tf
        node.started.callback(self._close)
        node.every(GRAPH_PERIOD_S, self._refresh)

    def status(self) -> Status:
        """The topics' rates, with a warning if one that is expected is silent."""
        stale_after_s = self._node.settings.input.stale_after_s
        in_use = dict.fromkeys(filter(None, list(self._lidars.values()))) or [self._usual]
        moving = [each for vehicle in in_use for each in vehicle.moving]
        expected = [each for each in moving if each.received or each.published or each.remapped]
        silent = [each.topic for each in expected if each.silent_s > stale_after_s]
        rates = {f"{each.topic} rate_hz": each.rate_hz for each in expected}
        if silent:
            return Status("motion", WARN, f"Silent: {', '.join(silent)}. Check their publishers.", rates)
        return Status("motion", OK, "Receiving." if expected else "No motion topic is published.", rates)

    def wait_for(self, sweep: Sweep, arrival_ns: int, give_up: Callable[[], bool], topic: str = "") -> Motion:
        """The motion of the LiDAR on a topic, after a short wait for the messages that cover its sweep."""
        vehicle = self._lidars.setdefault(topic, None)
        if vehicle is None and self._own_topics(topic):
            return Motion(self._node.settings.base_frame)  # The usual topics may be another robot's.
        vehicle = vehicle or self._usual
        vehicle.wait_for(sweep, arrival_ns, give_up)
        return vehicle.motion

    def _own_topics(self, lidar_topic: str) -> MotionTopics | None:
        """The topics that a LiDAR's namespace gives it, or None if the usual ones serve."""
        if not self._may_choose:
            return None
        types = self._types
        topics = motion_topics(lidar_topic, types)
        if self._usual.odometry.remapped:
            return topics._replace(odometry="odom") if topics.vehicle else None
        odometries = [name for name, kind in types.items() if kind in feed.ODOMETRY_TYPES and feed.may_stand_in(name)]
        has_other_odometry = len(odometries) > 1 and topics.odometry not in (None, self._usual.odometry.topic)
        return topics if topics.vehicle or has_other_odometry else None

    def _refresh(self) -> None:
        """Follow the publishers, and give each LiDAR the vehicle that they now suggest."""
        if self._may_choose:
            self._note_topics()
        wanted: dict[object, _Vehicle] = {}
        for number, lidar in enumerate(list(self._lidars)):
            topics = self._own_topics(lidar)
            if topics and topics.identity not in wanted:
                vehicle = self._robots.get(topics.identity)
                if vehicle is None or vehicle.topics != topics:
                    vehicle = _Vehicle(self._node, topics, name=topics.name(lidar) if number else "")
                    self._node.log.info(f"The motion of {lidar} comes from {', '.join(topics.all) or 'its sweeps'}.")
                wanted[topics.identity] = vehicle
            self._lidars[lidar] = wanted[topics.identity] if topics else self._usual
        for vehicle in set(self._robots.values()) - set(wanted.values()):
            vehicle.close()
        self._robots = wanted
        for vehicle in (self._usual, *wanted.values()):
            vehicle.refresh()

    def _note_topics(self) -> None:
        found = {
            topic: kind
            for topic, kinds in self._node.get_topic_names_and_types()
            for kind in _TYPES.intersection(kinds)
            if topic not in self._types and self._node.count_publishers(topic)
        }
        self._types = self._types | found  # A new one, as the sweeps' thread may be reading the old.

    def _close(self) -> None:
        for vehicle in (self._usual, *self._robots.values()):
            vehicle.close()


class _Vehicle:
    """The subscriptions that feed one vehicle's `motion`. With `search`, other topics may stand in for silent ones."""

    def __init__(
        self, node: ManagedNode[NodeSettings], topics: MotionTopics, *, name: str = "", search: bool = False
    ) -> None:
        self.topics = topics
        self.motion = Motion(node.settings.base_frame, vehicle=name)
        self._node = node
        self._search = search
        self._motion_came = True  # Whether the last sweep's motion came in time.
        self._uncovered = False  # Whether no topic told the last sweep's motion.
        space = f"/{topics.vehicle}/" if topics.vehicle else ""
        self._twist = self._listen(topics.twist or f"{space}twist", feed.TWIST_TYPES, feed.add_twist, search=search)
        self._imu = self._listen(topics.imu or f"{space}imu", feed.IMU_TYPES, feed.add_imu)
        odometry = topics.odometry or f"{space}odom"
        self.odometry = self._listen(odometry, feed.ODOMETRY_TYPES, feed.add_odometry, search=search)

        transforms = []
        self._mounting = []
        for topic in topics.transforms:
            add = partial(feed.add_transforms, static=is_static(topic))
            if is_static(topic):  # A bag without QoS profiles plays it unlatched, so it is taken both ways.
                self._mounting += [self._listen(topic, [TRANSFORMS], add, latched=each) for each in (True, False)]
            else:
                transforms.append(self._listen(topic, [TRANSFORMS], add))
        self.has_remapped_tf = any(each.remapped for each in (*transforms, *self._mounting))
        self.moving = (self.odometry, *transforms, self._twist, self._imu)

    def wait_for(self, sweep: Sweep, arrival_ns: int, give_up: Callable[[], bool]) -> None:
        """Take in the queued messages, and wait a little for those that cover the sweep.

        Motion that has died, or runs on another clock, is waited for once.
        """
        settings = self._node.settings
        end_ns = sweep.stamp_ns
        deadline_ns = arrival_ns
        time_s = point_times(sweep, settings.deskew) if settings.deskew.enabled else None
        if time_s is not None and settings.platform != "fixed":
            _, last_point_s = time_span(time_s, sweep.xyz)
            end_ns += int(max(last_point_s, 0.0) * 1e9)
            deadline_ns += int(settings.input.motion_wait_s * 1e9)
        while True:
            for each in (*self._mounting, *self.moving):
                each.drain()
            if give_up() or monotonic_ns() > deadline_ns:
                break
            if not self.motion.worth_waiting(sweep.frame, end_ns, patient=self._motion_came):
                break
            sleep(_POLL_S)
        self._motion_came = not self.motion.worth_waiting(sweep.frame, end_ns)
        self._uncovered = not self.motion.covers(sweep.frame, sweep.stamp_ns)

    def refresh(self) -> None:
        """Follow the publishers. An IMU is sought only while it would refine a twist or our estimate, as it is fast."""
        self._imu.search = self._search and (self._twist.published or self._uncovered)
        for each in (*self.moving, *self._mounting):
            each.refresh()

    def close(self) -> None:
        """End the subscriptions."""
        for each in (*self.moving, *self._mounting):
            each.close()

    def _listen(self, name: str, types: Sequence[str], add: Callable[[Motion, Any], None], **options: Any) -> Input:
        def receive(entry: Entry) -> None:
            add(self.motion, entry.message())

        return Input(self._node, name, types, receive, depth=_DEPTH, batched=True, **options)
