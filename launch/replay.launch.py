"""Plays a recording into the nodes, scores the results, and ends with the recording.

It also takes every argument of perception.launch.py.
"""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from launch import Action, LaunchContext, LaunchDescription

PACKAGE = "lidar_perception"
SWITCH = ["true", "false", "True", "False"]
LAST_SWEEP_S = 2.0
USERS_MISTAKE = 2  # The exit code, which counts even while the launch shuts down.


def generate_launch_description() -> LaunchDescription:
    """The launch arguments, the perception nodes on simulated time, the player and the evaluation."""
    perception = PythonLaunchDescriptionSource(str(Path(__file__).with_name("perception.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The recording to play."),
            DeclareLaunchArgument(
                "truth", default_value="", description="Its ground truth. Empty takes the recording's own labels."
            ),
            DeclareLaunchArgument("result", default_value="result.json", description="The file for the scores."),
            DeclareLaunchArgument("overwrite", default_value="false", description="Replace it.", choices=SWITCH),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed, as a multiple of the recorded."),
            RegisterEventHandler(OnProcessExit(on_exit=stop_on_failure)),
            IncludeLaunchDescription(perception, launch_arguments={"use_sim_time": "true"}.items()),
            OpaqueFunction(function=play_and_score),
        ]
    )


def play_and_score(context: LaunchContext) -> list[Action]:
    """The evaluation node, and the player, which starts once both nodes listen."""
    given = context.launch_configurations
    namespace = f"/{given['namespace'].strip('/')}".rstrip("/")
    truth_topic = "/ground_truth" if given["truth"] else given["points"]
    evaluation = Node(
        package=PACKAGE,
        executable="evaluation_node",
        name="evaluation_node",
        namespace=given["namespace"],
        parameters=[
            {"result": given["result"], "overwrite": given["overwrite"].lower() == "true", "use_sim_time": True}
        ],
        remappings=[("ground_truth", truth_topic)] if truth_topic else [],
        output="screen",
    )
    command = [ExecutableInPackage("lidar-perception", PACKAGE), "replay", str(Path(given["bag"]).expanduser())]
    command += ["--rate", given["rate"]]
    if given["truth"]:
        command += ["--truth", str(Path(given["truth"]).expanduser())]
    command += [f"--wait-for={namespace}/{node}" for node in ("perception_node", "evaluation_node")]
    player = ExecuteProcess(cmd=command, name="replay", output="screen", on_exit=stop_after_last_sweep)
    return [evaluation, player]


def stop_after_last_sweep(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """End the launch a little after the player, so that its last sweep is still scored."""
    if event.returncode or context.is_shutdown:
        return []
    return [TimerAction(period=LAST_SWEEP_S, actions=[Shutdown(reason="the recording has ended")])]


def stop_on_failure(event: ProcessExited, context: LaunchContext) -> None:
    """Fail the launch if a process has failed. Raising is the one way to make `ros2 launch` exit with an error."""
    if event.returncode == USERS_MISTAKE or (event.returncode and not context.is_shutdown):
        raise RuntimeError(f"{event.process_name} failed. Its message is above.")
