"""The topics that Autoware takes. Each is built only while someone subscribes."""

import uuid
from typing import Any

from nav_msgs.msg import OccupancyGrid  # type: ignore[import-not-found,import-untyped,unused-ignore]
from sensor_msgs.msg import PointCloud2

from lidar_perception.core.motion import Motion
from lidar_perception.io.messages import serialise
from lidar_perception.io.outputs import MAP_TOPIC
from lidar_perception.nodes import topics
from lidar_perception.nodes.autoware import objects
from lidar_perception.nodes.autoware.cloud import obstacle_cloud
from lidar_perception.nodes.autoware.frames import map_frame, vehicle_frame
from lidar_perception.nodes.autoware.grid import occupancy_grid
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.result import Result, publishing_lidar

_KINDS: dict[str, type] = {topics.AUTOWARE_OBSTACLES: PointCloud2, topics.AUTOWARE_MAP: OccupancyGrid}
if objects.DETECTED_OBJECTS:
    _KINDS[topics.DETECTED_OBJECTS] = objects.DETECTED_OBJECTS
    _KINDS[topics.TRACKED_OBJECTS] = objects.TRACKED_OBJECTS
_MAP_IS_OFF = "Autoware gets no occupancy grid, because the map is turned off. Set map.enabled."
_NO_POSE = "Autoware gets no occupancy grid, because no odometry or tf gives a pose in `map`. Check the localisation."


class Autoware:
    """Publishes the obstacles, the map and, where Autoware's messages are installed, the objects."""

    def __init__(self, node: ManagedNode[Any]) -> None:
        self.outputs = topics.Outputs(node, _KINDS)
        self._log = node.log
        self._run_id = uuid.uuid4()  # Object ids start afresh with each pipeline, and their UUIDs must not.

    def publish(self, result: Result, motion: Motion, lidar: str) -> None:
        """Publish one sweep's messages."""
        if publisher := self._wanted(topics.AUTOWARE_OBSTACLES, lidar):
            publisher.publish(obstacle_cloud(result, vehicle_frame(result, motion)))
        if publisher := self._wanted(topics.DETECTED_OBJECTS, lidar):
            publisher.publish(objects.detected_objects(result, vehicle_frame(result, motion)))
        if publisher := self._wanted(topics.TRACKED_OBJECTS, lidar):
            frame = map_frame(result, motion) or vehicle_frame(result, motion)
            publisher.publish(objects.tracked_objects(result, frame, uuid.uuid5(self._run_id, lidar)))
        if publisher := self._wanted(topics.AUTOWARE_MAP, publishing_lidar(result, MAP_TOPIC, lidar)):
            self._publish_grid(publisher, result, motion)

    def _wanted(self, topic: str, lidar: str) -> Any:
        """A topic's publisher, or None unless it has a subscriber."""
        publisher = self.outputs[lidar].get(topic)
        return publisher if publisher and publisher.get_subscription_count() else None

    def _publish_grid(self, publisher: Any, result: Result, motion: Motion) -> None:
        """Publish the grid, or say why not. In any other frame than `map`, Autoware would misplace it."""
        if result.map is None:
            self._log.warning(_MAP_IS_OFF)
        elif frame := map_frame(result, motion):
            publisher.publish(bytes(serialise(occupancy_grid(result.map, frame, result.sweep.stamp_ns))))
        else:
            self._log.warning(_NO_POSE)
