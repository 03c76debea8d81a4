"""Takes the place of Autoware's LiDAR perception. Start Autoware itself with launch_perception:=false.

It also takes every argument of perception.launch.py.
"""

from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import AnyLaunchDescriptionSource, PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

from launch import Action, LaunchContext, LaunchDescription

SWITCH = ["true", "false", "True", "False"]
POINTS = "/sensing/lidar/concatenated/pointcloud"
ODOMETRY = "/localization/kinematic_state"
RECOGNITION = "/perception/object_recognition"
DETECTED = f"{RECOGNITION}/detection/objects"
TRACKED = f"{RECOGNITION}/tracking/objects"
PREDICTED = f"{RECOGNITION}/objects"
OUTPUTS = {
    "autoware_obstacles": "/perception/obstacle_segmentation/pointcloud",
    "autoware_map": "/perception/occupancy_grid_map/map",
}
OBJECTS_FOR = {"predictor": {"tracked_objects": TRACKED}, "tracker": {"detected_objects": DETECTED}}
TRACKER_ARGUMENTS = {
    "input/detection01/objects": DETECTED,
    "input/detection01/channel": "detected_objects",
    "output/objects": TRACKED,
}
PREDICTOR_ARGUMENTS = {"input_topic": TRACKED, "output_topic": PREDICTED}


def generate_launch_description() -> LaunchDescription:
    """The launch arguments, our nodes on Autoware's topics, and Autoware's nodes that take the objects."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("points", default_value=POINTS, description="The LiDARs' PointCloud2 topic."),
            DeclareLaunchArgument("odom", default_value=ODOMETRY, description="The Odometry topic with map poses."),
            DeclareLaunchArgument(
                "feed",
                default_value="predictor",
                description="Which of Autoware's nodes gets the objects.",
                choices=list(OBJECTS_FOR),
            ),
            DeclareLaunchArgument(
                "launch_autoware_nodes",
                default_value="true",
                description="Start Autoware's predictor, and its tracker if that is fed.",
                choices=SWITCH,
            ),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock.", choices=SWITCH),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    """Our nodes with their outputs remapped, and those of Autoware that the arguments ask for."""
    given = context.launch_configurations
    share_of("autoware_perception_msgs")  # Without it the node would run, but publish no objects.
    outputs = OUTPUTS | OBJECTS_FOR[given["feed"]]
    remaps = [SetRemap(f"lidar_perception/{name}", topic) for name, topic in outputs.items()]
    perception = PythonLaunchDescriptionSource(str(Path(__file__).with_name("perception.launch.py")))
    actions = [GroupAction([*remaps, IncludeLaunchDescription(perception)])]
    if given["launch_autoware_nodes"].lower() == "true":
        use_sim_time = given["use_sim_time"].lower() == "true"
        if given["feed"] == "tracker":
            actions.append(autoware_node("multi_object_tracker", "tracking", TRACKER_ARGUMENTS, use_sim_time))
        actions.append(autoware_node("map_based_prediction", "prediction", PREDICTOR_ARGUMENTS, use_sim_time))
    return actions


def autoware_node(name: str, namespace: str, arguments: dict[str, str], use_sim_time: bool) -> Action:
    """One of Autoware's nodes, started by its own launch file in its usual namespace."""
    source = AnyLaunchDescriptionSource(str(share_of(f"autoware_{name}") / "launch" / f"{name}.launch.xml"))
    return GroupAction(
        [
            PushRosNamespace(f"{RECOGNITION}/{namespace}"),
            SetParameter("use_sim_time", use_sim_time),
            IncludeLaunchDescription(source, launch_arguments=arguments.items()),
        ]
    )


def share_of(package: str) -> Path:
    """The share folder of one of Autoware's packages."""
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        raise FileNotFoundError(f"{package} is not installed. Source Autoware's workspace first.") from None
