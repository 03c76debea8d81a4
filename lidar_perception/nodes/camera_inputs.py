"""The cameras on the ROS graph, fed into a rig."""

from collections.abc import Iterator, Sequence
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.part import Entry
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Status
from lidar_perception.nodes.inputs import Input, published_topics
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.stages.camera.images import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.topics import CameraTopics, find_cameras
from lidar_perception.stages.camera.transfer import CameraState

SEARCH_PERIOD_S = 0.5
IMAGE_DEPTH = 3
MOST_DEAD_TOPICS = 32


class CameraSearch:
    """Finds cameras on the graph. It remembers the latest topics to lose their publisher, so that those are missed."""

    def __init__(self, node: ManagedNode[NodeSettings]) -> None:
        self._node = node
        self._types: dict[str, str] = {}
        self._dead: list[str] = []  # The longest dead first.
        self._forgotten = 0
        for camera in find_cameras((), node.settings.camera.topics):
            for name in filter(None, (camera.image, camera.info, camera.labels)):
                try:
                    node.resolve_topic_name(name)
                except (RuntimeError, ValueError) as error:
                    raise InputError(f"'{name}' is not a valid topic name. Correct camera.topics.") from error

    def cameras(self) -> list[CameraTopics]:
        """The cameras that camera.topics names, or else those that are published or remembered."""
        published = dict(published_topics(self._node, (IMAGE, COMPRESSED_IMAGE, CAMERA_INFO)))
        self._types.update(published)
        in_order_of_death = dict.fromkeys([*self._dead, *self._types])
        self._dead = [topic for topic in in_order_of_death if topic not in published]
        while len(self._dead) > MOST_DEAD_TOPICS:
            del self._types[self._dead.pop(0)]
            self._forgotten += 1
        return find_cameras(self._types.items(), self._node.settings.camera.topics)

    def statuses(self) -> Iterator[Status]:
        """A warning once topics have had to be forgotten, and nothing before."""
        if self._forgotten:
            message = (
                f"Over {MOST_DEAD_TOPICS} camera topics have lost their publisher, so the oldest are no longer missed. "
                "Keep the topics' names fixed."
            )
            yield Status("cameras", WARN, message, {"forgotten_topics": self._forgotten})


class RigInputs:
    """Keeps `rig` fed until the node is deactivated, and takes in cameras that start late."""

    def __init__(self, node: ManagedNode[NodeSettings]) -> None:
        self.rig = CameraRig()
        self._node = node
        self._search = CameraSearch(node)
        self._inputs: dict[tuple[str, str], Input] = {}  # By topic and type.
        node.started.callback(self._subscribe_to, set())
        node.every(SEARCH_PERIOD_S, self._refresh)
        self._refresh()

    def statuses(self, states: Sequence[CameraState]) -> Iterator[Status]:
        """Each camera's status, from its topics and from its state in the latest sweep."""
        by_name = {state.name: state for state in states}
        for camera in self.rig.cameras:
            yield self._status(camera, by_name.get(camera.name))
        yield from self._search.statuses()

    def _status(self, camera: CameraTopics, state: CameraState | None) -> Status:
        name = f"camera {camera.name}"
        inputs = [self._inputs[each] for each in camera.subscriptions().items()]
        values: dict[str, Any] = {f"{each.topic} rate_hz": each.rate_hz for each in inputs}
        if state:
            values |= {"state": state.state, "offset_ms": state.offset_ms, "points": state.points}
        pictures = inputs[1:]  # The first is the CameraInfo, of which one message will do.
        silent = [each.topic for each in pictures if each.silent_s > self._node.settings.input.stale_after_s]
        if silent:
            return Status(name, WARN, f"Silent: {', '.join(silent)}. Classes come from the LiDAR alone.", values)
        if state is None:
            return Status(name, WARN, "No sweep yet.", values)
        if state.state != "ok":
            return Status(name, WARN, state.detail, values)
        return Status(name, OK, "Fusing.", values)

    def _refresh(self) -> None:
        cameras = self._search.cameras()
        self._subscribe_to({each for camera in cameras for each in camera.subscriptions().items()})
        self.rig.expect(cameras)
        for each in self._inputs.values():
            each.refresh()

    def _subscribe_to(self, needed: set[tuple[str, str]]) -> None:
        """Open and close inputs until exactly these pairs of topic and type have one."""
        for gone in self._inputs.keys() - needed:
            self._inputs.pop(gone).close()
        for topic, kind in needed - self._inputs.keys():
            self._inputs[topic, kind] = Input(self._node, topic, [kind], self._receive, depth=IMAGE_DEPTH)

    def _receive(self, entry: Entry) -> None:
        self.rig.add(entry.topic, entry.message())
