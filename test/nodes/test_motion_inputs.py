import numpy as np
from ros_probe import LATCHED, node_command, to_rclpy
from tf2_msgs.msg import TFMessage

from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.messages import transforms_message


def test_a_lidar_takes_the_tf_of_its_own_robot(start, probe, drive):
    remap = ["points:=/robot1/points"]
    process = start(node_command("perception_node", "/desk", remap, realism__enabled=False, camera__enabled=False))
    probe.watched.append(process)
    results = probe.listen("/desk/lidar_perception/points")
    lidar = probe.publisher("/robot1/points")
    static = probe.node.create_publisher(TFMessage, "/robot1/tf_static", LATCHED)
    static.publish(to_rclpy(drive.messages["/tf_static"][0], TFMessage))
    own, other = (probe.node.create_publisher(TFMessage, topic, 1000) for topic in ("/robot1/tf", "/tf"))
    cloud = to_rclpy(drive.messages["/velodyne_points"][0])
    true = decode_cloud(drive.messages["/ground_truth"][0])

    def send():
        for step, message in enumerate(drive.messages["/tf"]):
            own.publish(to_rclpy(message, TFMessage))
            parked = transforms_message(true.stamp_ns + (step - 10) * 10**7, [("odom", "base_link", np.eye(4))])
            other.publish(to_rclpy(parked, TFMessage))
        lidar.publish(cloud)

    probe.until(lambda: results and np.abs(decode_cloud(results[-1]).xyz - true.xyz)[true.valid].max() < 0.02, send)
    assert "comes from /robot1/tf_static, /robot1/tf." in process.log
    assert "Traceback" not in process.log
