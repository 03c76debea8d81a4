"""The map remembers, so only a fresh node that gets each sweep once can be compared with `run`."""

import numpy as np
from nav_msgs.msg import OccupancyGrid, Odometry
from ros_probe import LATCHED, node_command, to_rclpy
from tf2_msgs.msg import TFMessage


def test_the_live_map_is_in_the_odometrys_frame_and_equals_that_of_run(probe, start, drive):
    probe.watched.append(start(node_command("perception_node", camera__enabled=False, realism__enabled=False)))
    maps = probe.listen("/lidar_perception/map", OccupancyGrid)
    lidar = probe.publisher("/points")
    probe.publisher("/tf_static", TFMessage, LATCHED).publish(to_rclpy(drive.messages["/tf_static"][0], TFMessage))
    odometry = probe.publisher("/odom", Odometry)
    for each in drive.messages["/odom"]:
        odometry.publish(to_rclpy(each, Odometry))
    for _ in range(2):  # A whole period of the diagnostics, in which both sides find each other.
        probe.status("perception_node: motion")

    for cloud, stored in zip(drive.messages["/velodyne_points"], drive.messages["/lidar_perception/map"], strict=True):
        lidar.publish(to_rclpy(cloud))
        probe.until(lambda: maps)
        live = maps.pop()
        wanted = to_rclpy(stored, OccupancyGrid)
        assert live.header.frame_id == drive.messages["/odom"][0].header.frame_id
        assert (live.header, live.info) == (wanted.header, wanted.info)
        assert {-1, 0, 100} <= set(live.data)
        np.testing.assert_array_equal(live.data, wanted.data)
