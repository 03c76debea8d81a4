"""autoware.launch.py and the node that it starts. Autoware's own nodes do not run here."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from launch_plans import Plan
from nav_msgs.msg import OccupancyGrid, Odometry
from ros_probe import BEST_EFFORT, LATCHED, to_rclpy
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from lidar_perception.io.cloud import cloud_columns, decode_cloud

DETECTED = "/perception/object_recognition/detection/objects"
TRACKED = "/perception/object_recognition/tracking/objects"
ODOM_IN_MAP_M = np.array([81000.0, 49000.0])
POINT_XYZIRC = [("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("intensity", 12, 2), ("return_type", 13, 2), ("channel", 14, 4)]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """Autoware's packages, as far as the package index goes."""
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    for name in ("perception_msgs", "multi_object_tracker", "map_based_prediction"):
        (index / f"autoware_{name}").touch()
        (tmp_path / "share" / f"autoware_{name}").mkdir()
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}")
    return tmp_path


def test_the_predictor_gets_our_tracks(workspace):
    plan = Plan("autoware.launch.py use_sim_time:=true", workspace)
    ((path, predictor),) = plan.foreign.items()
    assert path == workspace / "share/autoware_map_based_prediction/launch/map_based_prediction.launch.xml"
    assert predictor.arguments == {"input_topic": TRACKED, "output_topic": "/perception/object_recognition/objects"}
    assert predictor.parameters == {"use_sim_time": True}
    assert f"lidar_perception/tracked_objects:={TRACKED}" in plan.commands["perception_node"]


def test_the_tracker_gets_our_detections_and_alone_publishes_tracks(workspace):
    plan = Plan("autoware.launch.py feed:=tracker", workspace)
    tracker, predictor = plan.foreign.values()
    assert tracker.arguments["input/detection01/objects"] == DETECTED
    assert tracker.arguments["output/objects"] == predictor.arguments["input_topic"]
    assert f"lidar_perception/detected_objects:={DETECTED}" in plan.commands["perception_node"]
    assert TRACKED not in str(plan.commands)


def test_autowares_nodes_can_be_left_to_the_user(workspace):
    assert not Plan("autoware.launch.py feed:=tracker launch_autoware_nodes:=false", workspace).foreign


def test_a_missing_workspace_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="autoware_perception_msgs is not installed"):
        Plan("autoware.launch.py", tmp_path)


def test_autowares_topics_go_in_and_come_out(workspace, probe, start, drive):
    node = start(Plan("autoware.launch.py cameras:=none realism:=off", workspace).commands["perception_node"])
    probe.watched.append(node)
    clouds = probe.listen("/perception/obstacle_segmentation/pointcloud", qos=BEST_EFFORT)
    grids = probe.listen("/perception/occupancy_grid_map/map", OccupancyGrid)
    maps = probe.listen("/lidar_perception/map", OccupancyGrid)
    obstacles = probe.listen("/lidar_perception/obstacles")
    status, _ = probe.status("perception_node: input", lambda status, _: "no publisher" in status.message)
    assert "/perception/" not in status.message
    lidar = probe.publisher("/sensing/lidar/concatenated/pointcloud", qos=BEST_EFFORT)
    sweeps = [to_rclpy(each) for each in drive.messages["/velodyne_points"]]
    probe.until(lambda: "Autoware gets no occupancy grid" in node.log, lambda: lidar.publish(sweeps[0]))
    assert not grids

    mounting = to_rclpy(drive.messages["/tf_static"][0], TFMessage)
    probe.publisher("/tf_static", TFMessage, LATCHED).publish(mounting)
    localisation = probe.publisher("/localization/kinematic_state", Odometry)
    states = [to_rclpy(each, Odometry) for each in drive.messages["/odom"]]
    for state in states:
        state.header.frame_id = "map"
        state.pose.pose.position.x += ODOM_IN_MAP_M[0]
        state.pose.pose.position.y += ODOM_IN_MAP_M[1]

    def localise():
        for state in states:
            localisation.publish(state)
        lidar.publish(sweeps[1])

    probe.until(lambda: grids, localise)
    grid = probe.exchange(lidar, sweeps[2], grids)
    own_map, *_ = probe.until(lambda: [each for each in maps if each.header == grid.header])
    cloud = probe.exchange(lidar, sweeps[2], clouds)
    own_cloud = probe.exchange(lidar, sweeps[2], obstacles)
    assert (grid.header.frame_id, grid.info.origin.orientation.w) == ("map", 1)
    corner = grid.info.origin.position
    middle = np.array([corner.x, corner.y]) + grid.info.width * grid.info.resolution / 2
    place = states[0].pose.pose.position
    assert middle == pytest.approx([place.x, place.y], abs=8)
    assert set(grid.data) == {0, 50, 100}
    np.testing.assert_array_equal(np.equal(grid.data, 100), np.equal(own_map.data, 100))

    layout = [(each.name, each.offset, each.datatype) for each in cloud.fields]
    assert layout == POINT_XYZIRC
    assert (cloud.header.frame_id, cloud.point_step) == ("base_link", 16)
    (link,) = [each.transform for each in mounting.transforms if each.child_frame_id == own_cloud.header.frame_id]
    turn = Rotation.from_quat([getattr(link.rotation, axis) for axis in "xyzw"])
    in_base = turn.apply(decode_cloud(own_cloud).xyz) + [getattr(link.translation, axis) for axis in "xyz"]
    np.testing.assert_allclose(decode_cloud(cloud).xyz, in_base, atol=1e-3)
    assert cloud_columns(cloud)["intensity"].std() > 1

    if find_spec("autoware_perception_msgs"):
        from autoware_perception_msgs.msg import DetectedObjects, TrackedObjects

        tracks = probe.exchange(lidar, sweeps[3], probe.listen(TRACKED, TrackedObjects))
        found = probe.exchange(lidar, sweeps[3], probe.listen("/lidar_perception/detected_objects", DetectedObjects))
        assert (tracks.header.frame_id, found.header.frame_id) == ("map", "base_link")
        assert tracks.objects
        assert found.objects
        for each in tracks.objects:
            centre = each.kinematics.pose_with_covariance.pose.position
            assert [centre.x, centre.y] == pytest.approx(middle, abs=120)
    assert "Traceback" not in node.log
