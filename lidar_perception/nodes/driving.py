"""The topics that planners take. Each is built only while someone subscribes."""

from typing import Any

from nav_msgs.msg import OccupancyGrid  # type: ignore[import-not-found,import-untyped,unused-ignore]
from sensor_msgs.msg import LaserScan, PointCloud2

from lidar_perception.io.messages import serialise
from lidar_perception.io.outputs import MAP_TOPIC
from lidar_perception.io.topic_names import relative_topic
from lidar_perception.nodes import boxes, topics
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.result import DRIVING_MESSAGES, Result, level_transforms, map_transform, publishing_lidar

_BUILDERS = {relative_topic(topic): build for topic, build in DRIVING_MESSAGES.items()}
_KINDS: dict[str, type] = {
    topics.OBSTACLES: PointCloud2,
    topics.SCAN: LaserScan,
    topics.GRID: OccupancyGrid,
    topics.MAP: OccupancyGrid,
    topics.OBJECTS: PointCloud2,
}
if boxes.DETECTION_ARRAY:
    _KINDS[topics.DETECTIONS] = boxes.DETECTION_ARRAY


class Driving:
    """Publishes obstacles, free space and objects, until the node is cleaned up."""

    def __init__(self, node: ManagedNode[Any]) -> None:
        self.outputs = topics.Outputs(node, _KINDS)
        self._node = node
        self._transforms: Any = None

    def publish(self, result: Result, lidar: str) -> None:
        """Publish one sweep's messages, after the frames that some of them are in."""
        self._publish_frames(result, lidar)
        of_map = self.outputs[publishing_lidar(result, MAP_TOPIC, lidar)][topics.MAP]
        for topic, publisher in (self.outputs[lidar] | {topics.MAP: of_map}).items():
            if not publisher.get_subscription_count():
                continue
            if topic == topics.DETECTIONS:
                publisher.publish(boxes.detections(result))
            elif content := _BUILDERS[topic](result, lidar):
                publisher.publish(bytes(serialise(content)))

    def _publish_frames(self, result: Result, lidar: str) -> None:
        """Send the frame of a tilted LiDAR's `scan` and `grid`, and the map's if the pose is our own estimate.

        The odometry's frame is never sent, since it belongs to the node that may yet publish it.
        """
        messages = level_transforms(result, lidar) if result.obstacles.levelled else []
        if result.map and result.map.frame == f"{result.sweep.frame}_odom":
            messages.append(map_transform(result, lidar))
        for transforms in filter(None, messages):
            self._transforms = self._transforms or self._open_transforms()
            self._transforms.publish(bytes(serialise(transforms)))

    def _open_transforms(self) -> Any:
        """A publisher on /tf. It is made only once a frame is needed, so that other nodes are no source of tf."""
        from tf2_msgs.msg import TFMessage  # type: ignore[import-not-found,import-untyped,unused-ignore]

        return self._node.output(TFMessage, "/tf")
