import json
import shutil

import pytest
from ros_probe import to_rclpy

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2"), reason="`ros2 launch` is not on PyPI; test_launch_plans.py ran"
)
LAUNCH = ["ros2", "launch", "lidar_perception"]


def test_perception_passes_its_arguments_on(probe, start, drive):
    arguments = "namespace:=left points:=/velodyne sensor:=VLP-16 backend:=cpu realism:=node params_file:=innoviz"
    launch = start([*LAUNCH, "perception.launch.py", *arguments.split(), "camera_node:=true", "use_sim_time:=true"])
    probe.watched.append(launch)
    lidar = probe.publisher("/velodyne")
    cloud = to_rclpy(drive.messages["/velodyne_points"][0])
    for name in ("points", "realism"):
        probe.exchange(lidar, cloud, probe.listen(f"/left/lidar_perception/{name}"))
    status, _ = probe.status("left/perception_node: pipeline", lambda _, values: values.get("sensor") == "VLP-16")
    assert "deskew.enabled is off" in status.message
    (scorer,) = probe.node.get_publishers_info_by_topic("/left/lidar_perception/realism")
    assert scorer.node_name == "realism_node"
    probe.status("left/camera_node: input")
    assert launch.stop() == 0
    assert launch.log.count("finished cleanly") == 3


@pytest.mark.parametrize("with_truth", [True, False])
def test_replay_ends_with_the_bag_and_leaves_a_result(start, drive, tmp_path, with_truth):
    arguments = [f"bag:={drive.bag}", "rate:=0.1"]
    if with_truth:
        arguments.append(f"truth:={drive.truth}")
    launch = start([*LAUNCH, "replay.launch.py", *arguments], cwd=tmp_path)
    assert launch.wait() == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["received"]["ground_truth"] == len(drive.messages["/ground_truth"]) >= result["sweeps"] > 0
    assert (result["miou"] is not None) == with_truth
    assert result["stixels"]["compression_percent"] > 0


def test_autolabel_ends_with_its_job(start, drive, tmp_path):
    (tmp_path / "small.yaml").write_text("/**: {ros__parameters: {autolabel.camera_model: small}}")
    arguments = [f"bags:={drive.bag}", "out:=labels", "params_file:=small.yaml"]
    assert start([*LAUNCH, "autolabel.launch.py", *arguments], cwd=tmp_path).wait() == 0
    assert (tmp_path / "labels" / drive.bag.name / "bag" / "metadata.yaml").is_file()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("replay.launch.py bag:=nowhere", "nowhere does not exist"),
        ("perception.launch.py params_file:=nowhere.yaml", "nowhere.yaml does not exist"),
        ("autolabel.launch.py bags:=nowhere out:=labels", "nowhere"),
    ],
)
def test_a_mistake_ends_the_launch_with_an_error(start, tmp_path, arguments, named):
    launch = start([*LAUNCH, *arguments.split()], cwd=tmp_path)
    assert launch.wait() == 1
    assert named in launch.log
    assert not (tmp_path / "result.json").exists()
