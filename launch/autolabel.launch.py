"""Labels recordings through their cameras, and ends when all are done."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

SWITCH = ["true", "false", "True", "False"]


def generate_launch_description() -> LaunchDescription:
    """The launch arguments, and the node that follows from them."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("bags", description="The recordings to label, separated by commas."),
            DeclareLaunchArgument("out", description="The folder that gets one result per recording."),
            DeclareLaunchArgument("overwrite", default_value="false", description="Replace results.", choices=SWITCH),
            DeclareLaunchArgument("params_file", default_value="", description="A file of further parameters."),
            DeclareLaunchArgument("namespace", default_value="", description="The node's namespace."),
            OpaqueFunction(function=node),
        ]
    )


def node(context: LaunchContext) -> list[Node]:
    """The autolabel node, with the arguments as its parameters."""
    given = context.launch_configurations
    files = [str(Path(given["params_file"]).expanduser())] if given["params_file"] else []
    if files and not Path(files[0]).is_file():  # launch_ros would go on without it.
        raise FileNotFoundError(f"The params_file {files[0]} does not exist. Check the path.")
    values = {
        "recordings": [bag.strip() for bag in given["bags"].split(",")],
        "out": given["out"],
        "overwrite": given["overwrite"].lower() == "true",
    }
    return [
        Node(
            package="lidar_perception",
            executable="autolabel_node",
            name="autolabel_node",
            namespace=given["namespace"],
            parameters=[*files, values],
            output="screen",
            on_exit=report_failure,
        )
    ]


def report_failure(event: ProcessExited, context: LaunchContext) -> None:
    """Fail the launch if the node has failed. Raising is the one way to make `ros2 launch` exit with an error."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} failed. Its message is above.")
