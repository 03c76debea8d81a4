"""The launch files' own code and the processes that it asks for. test_launch.py runs them under `ros2 launch`."""

import json
from pathlib import Path

import pytest
from launch_plans import Plan, with_message_filters
from ros_probe import to_rclpy


def test_perception_passes_its_arguments_on(probe, start, drive, tmp_path):
    arguments = "namespace:=left points:=/velodyne sensor:=VLP-16 backend:=cpu realism:=node params_file:=innoviz"
    plan = Plan(f"perception.launch.py {arguments} camera_node:=true use_sim_time:=true", tmp_path)
    probe.watched += map(start, plan.commands.values())
    lidar = probe.publisher("/velodyne")
    cloud = to_rclpy(drive.messages["/velodyne_points"][0])
    for name in ("points", "realism"):
        probe.exchange(lidar, cloud, probe.listen(f"/left/lidar_perception/{name}"))
    status, _ = probe.status("left/perception_node: pipeline", lambda _, values: values.get("sensor") == "VLP-16")
    assert "deskew.enabled is off" in status.message
    (scorer,) = probe.node.get_publishers_info_by_topic("/left/lidar_perception/realism")
    assert scorer.node_name == "realism_node"
    probe.status("left/camera_node: input")
    assert [node.stop() for node in probe.watched] == [0, 0, 0]


def test_replay_ends_with_the_bag_and_leaves_a_result(start, drive, tmp_path):
    plan = Plan(f"replay.launch.py bag:={drive.bag} truth:={drive.truth} rate:=0.1 cameras:=none", tmp_path)
    running = {name: start(line, cwd=tmp_path, env=with_message_filters()) for name, line in plan.commands.items()}
    assert plan.exited("replay", running.pop("replay").wait()) == ["TimerAction"]
    assert [node.stop() for node in running.values()] == [0, 0]
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["received"]["ground_truth"] >= result["sweeps"] > 0
    assert result["miou"] > 0


def test_autolabel_ends_with_its_job(start, drive, tmp_path):
    small = tmp_path / "small.yaml"
    small.write_text("/**: {ros__parameters: {autolabel.camera_model: small}}")
    plan = Plan(f"autolabel.launch.py bags:={drive.bag} out:=labels params_file:={small}", tmp_path)
    assert start(plan.commands["autolabel_node"], cwd=tmp_path).wait() == 0
    assert plan.exited("autolabel_node", 0) == []
    assert (tmp_path / "labels" / drive.bag.name / "bag" / "metadata.yaml").is_file()


def test_rviz_gets_the_shipped_layout(tmp_path):
    command = Plan("perception.launch.py rviz:=true fixed_frame:=velodyne", tmp_path).commands["rviz2"]
    assert Path(command[command.index("-d") + 1]).is_file()
    assert command[command.index("-f") + 1] == "velodyne"


@pytest.mark.parametrize("line", ["replay.launch.py bag:=drive", "autolabel.launch.py bags:=drive out:=labels"])
def test_a_process_that_fails_fails_the_launch(tmp_path, line):
    plan = Plan(line, tmp_path)
    assert plan.commands
    for name in plan.commands:
        with pytest.raises(RuntimeError, match=name):
            plan.exited(name, 2)


@pytest.mark.parametrize(
    "line", ["perception.launch.py", "replay.launch.py bag:=a", "autolabel.launch.py bags:=a out:=b"]
)
def test_a_missing_parameters_file_is_named(tmp_path, line):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.yaml does not exist"):
        Plan(f"{line} params_file:=nowhere.yaml", tmp_path)
