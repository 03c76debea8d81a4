"""The output topics. Their names are relative, so that a namespace moves them all."""

from collections.abc import Mapping
from typing import Any

from lidar_perception.core.arrays import Records
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import outputs
from lidar_perception.io.messages import serialised_cloud
from lidar_perception.io.topic_names import relative_topic
from lidar_perception.nodes.managed import ManagedNode

POINTS = relative_topic(outputs.POINTS_TOPIC)
STIXELS = relative_topic(outputs.STIXELS_TOPIC)
REALISM = relative_topic(outputs.REALISM_TOPIC)
REALISM_SCORE = relative_topic(outputs.REALISM_SCORE_TOPIC)
ODOMETRY = relative_topic(outputs.ODOMETRY_TOPIC)
OBSTACLES = relative_topic(outputs.OBSTACLES_TOPIC)
SCAN = relative_topic(outputs.SCAN_TOPIC)
GRID = relative_topic(outputs.GRID_TOPIC)
MAP = relative_topic(outputs.MAP_TOPIC)
OBJECTS = relative_topic(outputs.OBJECTS_TOPIC)

# Only the nodes publish these.
_NAMESPACE = relative_topic(outputs.NAMESPACE)
CLASS_COLOURS = f"{_NAMESPACE}/class_colours"
REALISM_COLOURS = f"{_NAMESPACE}/realism_colours"
RANGE_IMAGE = f"{_NAMESPACE}/range_image"
STIXEL_MARKERS = f"{_NAMESPACE}/stixel_markers"
OBJECT_MARKERS = f"{_NAMESPACE}/object_markers"
DETECTIONS = f"{_NAMESPACE}/detections"
DETECTED_OBJECTS = f"{_NAMESPACE}/detected_objects"
TRACKED_OBJECTS = f"{_NAMESPACE}/tracked_objects"
AUTOWARE_OBSTACLES = f"{_NAMESPACE}/autoware_obstacles"
AUTOWARE_MAP = f"{_NAMESPACE}/autoware_map"


class Outputs:
    """One set of publishers for each LiDAR, until the node is cleaned up. `kinds` has each topic's message class."""

    def __init__(self, node: ManagedNode[Any], kinds: Mapping[str, type]) -> None:
        self._node = node
        self._kinds = kinds
        self._publishers: dict[str, dict[str, Any]] = {}
        self.open("")

    def open(self, lidar: str) -> None:
        """Create a LiDAR's publishers, unless it has them already."""
        if lidar not in self._publishers:
            self._publishers[lidar] = {
                topic: self._node.output(kind, outputs.topic_for(topic, lidar)) for topic, kind in self._kinds.items()
            }

    def __getitem__(self, lidar: str) -> dict[str, Any]:
        return self._publishers[lidar]


def publish_records(publisher: Any, records: Records, sweep: Sweep) -> None:
    """Publish records as a cloud with the sweep's stamp and frame."""
    publisher.publish(serialised_cloud(records, sweep.stamp_ns, sweep.frame_id))
