"""Labels, Stixels and realism for one LiDAR or several.

`ros2 launch` may run on a Python without this package's libraries, so the launch files import none of its modules.
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

PACKAGE = "lidar_perception"
SWITCH = ["true", "false", "True", "False"]
TOPICS = {
    "points": "The LiDAR's PointCloud2 topic. Empty takes `points`, or else the cloud topics that are found.",
    "odom": "An Odometry topic. Empty takes `odom`, or else the only one.",
    "twist": "A TwistStamped or TwistWithCovarianceStamped topic, for vehicles without odometry or tf.",
    "imu": "An Imu topic whose rotation rate refines the twist, or the estimate from the sweeps.",
}
PARAMETERS = {
    "more_lidars": ("input.more_lidars", "Further PointCloud2 topics, separated by commas."),
    "sensor": ("sensor", "A preset, such as VLP-32C, or a sensor YAML file. Empty recognises it."),
    "model": ("model", "A bundle's folder, `accurate`, `open` or a field's class map. Empty takes the default."),
    "backend": ("inference.backend", "auto, tensorrt or cpu."),
}


def generate_launch_description() -> LaunchDescription:
    """The launch arguments, and the nodes that follow from them."""

    def argument(name: str, default: str, description: str, choices: list[str] | None = None) -> DeclareLaunchArgument:
        return DeclareLaunchArgument(name, default_value=default, description=description, choices=choices)

    return LaunchDescription(
        [
            *(argument(name, "", description) for name, description in TOPICS.items()),
            *(argument(name, "", description) for name, (_, description) in PARAMETERS.items()),
            argument("cameras", "", "Image topics, separated by commas, or none. Empty takes all cameras."),
            argument("camera_node", "false", "Segment the images in a process of their own.", SWITCH),
            argument("realism", "inside", "Where realism is scored.", ["inside", "node", "off"]),
            argument("commercial", "false", "Load no model whose terms are non-commercial.", SWITCH),
            argument("namespace", "", "The namespace of the nodes and their topics."),
            argument("params_file", "", "A parameters file, or velodyne or innoviz. Other arguments override it."),
            argument("use_sim_time", "false", "Follow /clock.", SWITCH),
            argument("rviz", "false", "Start RViz with the shipped layout.", SWITCH),
            argument("fixed_frame", "base_link", "RViz's fixed frame. Without tf, name the LiDAR's frame."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    """`perception_node`, and whichever of `realism_node`, `camera_node` and RViz the arguments ask for."""
    given = context.launch_configurations
    config = Path(get_package_share_directory(PACKAGE)) / "config"
    clock = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    executables = ["perception_node"]
    if given["realism"] == "node":
        executables.append("realism_node")
    if given["camera_node"].lower() == "true" and given["cameras"] != "none":
        executables.append("camera_node")
    actions = [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=given["namespace"],
            parameters=[*parameter_files(given["params_file"], config), parameter_values(given) | clock],
            remappings=[(topic, given[topic]) for topic in TOPICS if given[topic]],
            output="screen",
        )
        for name in executables
    ]
    if given["rviz"].lower() == "true":
        view = ["-d", str(config / "perception.rviz"), "-f", given["fixed_frame"]]
        rviz = Node(
            package="rviz2", executable="rviz2", namespace=given["namespace"], arguments=view, parameters=[clock]
        )
        actions.append(rviz)
    return actions


def parameter_values(given: dict[str, str]) -> dict[str, object]:
    """The parameters that the launch arguments set. Empty arguments leave theirs to the file or the default."""
    values: dict[str, object] = {name: given[key] for key, (name, _) in PARAMETERS.items() if given[key]}
    if given["cameras"] == "none":
        values["camera.enabled"] = False
    elif given["cameras"]:
        values["camera.topics"] = given["cameras"]
    if given["commercial"].lower() == "true":
        values["commercial"] = True
    if given["realism"] != "inside":
        values["realism.enabled"] = False
    return values


def parameter_files(name: str, config: Path) -> list[str]:
    """The file that `params_file` names, if any. A missing one is an error, as launch_ros would go on without it."""
    if not name:
        return []
    for path in (Path(name).expanduser(), config / f"{name}.yaml"):
        if path.is_file():
            return [str(path)]
    raise FileNotFoundError(f"The params_file {name} does not exist. Pass a YAML file, velodyne or innoviz.")
