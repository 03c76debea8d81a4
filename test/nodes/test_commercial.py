import numpy as np
from ros_probe import node_command, to_rclpy

from lidar_perception import Label
from lidar_perception.io.cloud import cloud_columns

CLASS_MAP = """
field: label
classes: [{name: road, values: [1, 2, 12]}, {name: obstacle, values: [3, 4, 5, 6, 7, 8, 9, 10, 11]}]
"""


def test_commercial_nodes_work_with_what_is_left_and_say_what_is_not(probe, start, drive, tmp_path):
    (tmp_path / "classes.yaml").write_text(CLASS_MAP)
    perception = start(node_command("perception_node", commercial=True, model=str(tmp_path / "classes.yaml")))
    probe.watched += [perception, start(node_command("realism_node", commercial=True))]
    cloud = to_rclpy(drive.messages["/ground_truth"][0])
    points = probe.listen("/lidar_perception/points")
    lidar = probe.publisher("/points")
    probe.exchange(lidar, cloud, points)
    truth, label = (cloud_columns(each)["label"] for each in (cloud, points[-1]))
    assert np.mean(label[truth == Label.CONSTRUCTION] == Label.OBSTACLE) > 0.99
    assert "realism model is left out" in perception.log
    assert "camera model is left out" in perception.log
    status, _ = probe.status("realism_node: realism", repeat=lambda: lidar.publish(cloud))
    assert "left out" in status.message
    assert not probe.node.count_publishers("/lidar_perception/realism")
