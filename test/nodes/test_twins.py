"""One LiDAR on several topics, and on a compressed one, as a node that is started without arguments finds it."""

from copy import deepcopy

import pytest
from clouds import TYPES
from compressed import KIND, compressed
from rclpy.serialization import deserialize_message
from ros_probe import node_command, restamped, to_rclpy
from sensor_msgs.msg import PointCloud2

from lidar_perception.nodes.inputs import message_class


def started(start, probe, namespace):
    node = start(node_command("perception_node", namespace, realism__enabled=False, camera__enabled=False))
    probe.watched.append(node)
    return node, probe.listen(f"{namespace}/lidar_perception/points")


@pytest.mark.slow
def test_of_nebulas_three_topics_one_with_times_is_taken(probe, start, drive):
    timed = to_rclpy(drive.messages["/velodyne_points"][0])
    plain = deepcopy(timed)
    plain.fields = [field for field in timed.fields if field.name != "time"]
    clouds = {"aw_points": plain, "aw_points_ex": timed, "velodyne_points": timed}
    publishers = {name: probe.node.create_publisher(PointCloud2, f"/nebula/{name}", 10) for name in clouds}
    node, results = started(start, probe, "/nebula")

    def publish():
        stamp_ns = probe.node.get_clock().now().nanoseconds
        for name, cloud in clouds.items():
            publishers[name].publish(restamped(cloud, stamp_ns))

    probe.until(lambda: results and "shows the same LiDAR" in node.log, publish)
    assert "/nebula/velodyne_points shows the same LiDAR as /nebula/aw_points, /nebula/aw_points_ex" in node.log
    probe.until(lambda: [each.get_subscription_count() for each in publishers.values()] == [0, 0, 1])


def test_a_compressed_topic_is_found_and_read(probe, start, drive):
    pytest.importorskip("point_cloud_interfaces")
    kind = message_class(KIND)
    cloud = drive.messages["/velodyne_points"][0]
    publishers = [probe.node.create_publisher(kind, f"/packed/cloud/{form}", 10) for form in ("zstd", "zlib")]
    _, results = started(start, probe, "/packed")
    packed = deserialize_message(bytes(TYPES.serialize_cdr(compressed(cloud, "zstd"), KIND)), kind)
    probe.until(lambda: results, lambda: publishers[0].publish(packed))
    assert (results[0].height, results[0].width) == (cloud.height, cloud.width)
    assert publishers[1].get_subscription_count() == 0
