import signal
import subprocess
import sys
from pathlib import Path

import pytest
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from ros_probe import LATCHED, assert_same_cloud, node_command, to_rclpy
from tf2_msgs.msg import TFMessage

from lidar_perception.io.cloud import stamp_of

ROOT = Path(__file__).parents[2]


def test_a_lifecycle_manager_drives_the_node(probe, start, drive):
    name = "/managed/perception_node"
    command = ["perception_node", "--ros-args", "-r", "__ns:=/managed", "--params-file", ROOT / "config/innoviz.yaml"]
    node = start([*command, "-p", "model:=/nowhere", "-p", "autostart:=false"])
    probe.watched.append(node)
    assert probe.state(name) == "unconfigured"
    (sensor,) = probe.call(GetParameters, f"{name}/get_parameters", GetParameters.Request(names=["sensor"])).values
    assert sensor.string_value == "InnovizTwo"
    request = DescribeParameters.Request(names=["input.motion_wait_s"])
    (described,) = probe.call(DescribeParameters, f"{name}/describe_parameters", request).descriptors
    assert described.description.endswith("In s.")
    assert described.additional_constraints == "from 0 to 10"

    assert not probe.change(name, "configure")
    assert "/nowhere" in node.log
    for parameter, value in {"model": "", "sensor": "VLP-16", "realism.enabled": False, "inference.threads": 1}.items():
        assert probe.set(name, parameter, value).successful
    assert probe.change(name, "configure")
    assert not probe.node.count_subscribers("/managed/points")

    cloud = to_rclpy(drive.messages["/velodyne_points"][0])
    results = probe.listen("/managed/lidar_perception/points")
    for _ in range(2):
        assert probe.change(name, "activate")
        lidar = probe.publisher("/managed/points")
        assert probe.exchange(lidar, cloud, results).width == cloud.width
        assert probe.change(name, "deactivate")
        probe.until(lambda lidar=lidar: not lidar.get_subscription_count())
    assert probe.change(name, "cleanup")
    probe.until(lambda: not probe.node.count_publishers("/managed/lidar_perception/points"))
    assert "Traceback" not in node.log

    client = probe.node.create_client(ChangeState, f"{name}/change_state")
    impossible = ChangeState.Request()
    impossible.transition.id = impossible.transition.TRANSITION_DEACTIVATE
    probe.until(client.service_is_ready)
    future = client.call_async(impossible)
    probe.until(lambda: future.done() or "A callback failed" in node.log)
    assert probe.change(name, "shutdown")
    assert probe.state(name) == "finalized"
    assert node.stop() == 0


def test_realism_node_equals_run(probe, start, drive):
    remap = ["points:=/top/lidar", "odom:=/wheels"]
    node = start(node_command("realism_node", remap=remap, realism__rate_hz=20))
    probe.watched.append(node)
    regions = probe.listen("/lidar_perception/realism")
    lidar = probe.publisher("/top/lidar")
    probe.publisher("/tf_static", TFMessage, LATCHED).publish(to_rclpy(drive.messages["/tf_static"][0], TFMessage))
    odometry = probe.publisher("/wheels", Odometry)
    cloud = to_rclpy(drive.messages["/velodyne_points"][1])
    stored = drive.messages["/lidar_perception/realism"][1]

    def send():
        for each in drive.messages["/odom"]:
            odometry.publish(to_rclpy(each, Odometry))
        lidar.publish(cloud)

    probe.until(lambda: regions and bytes(regions[-1].data[:24]) == bytes(stored.data[:24]), repeat=send)
    assert stamp_of(regions[-1]) == stamp_of(cloud)
    assert_same_cloud(regions[-1], stored, without=["anomaly"])  # It depends on the sweep before.
    assert node.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["-p", "stixels.stixel_cost:=-1"], "stixels.stixel_cost is -1"),
        (["-p", "stixel.stixel_cost:=3"], "Did you mean 'stixels.stixel_cost'"),
        (["-p", "sensor:=VLP-17"], "VLP-16"),
        (["-r", "points:=/lidar_perception/points"], "own output"),
        (["-p", "camera.topics:=/left-camera/image"], "'/left-camera/image' is not a valid topic"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
    ],
)
def test_a_wrong_value_is_refused_at_start_by_name(start, arguments, named):
    node = start(["perception_node", "--ros-args", *arguments])
    assert node.wait() == 2
    assert named in node.log
    assert "Traceback" not in node.log


def test_a_signal_during_the_warm_up_ends_the_node_cleanly(probe, start):
    node = start(node_command("perception_node", "/starting"))
    probe.until(lambda: "Loading" in node.log or node.popen.poll() is not None)
    assert node.stop(signal.SIGTERM) == 0
    assert "Traceback" not in node.log


def test_without_ros_the_message_says_so():
    code = "import sys; sys.modules['rclpy'] = None; from lidar_perception.nodes.perception_node import main; main()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 2
    assert "needs ROS 2" in done.stderr


def test_parameter_files_and_tables_follow_the_definitions():
    done = subprocess.run([sys.executable, ROOT / "tools/write-parameters", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
