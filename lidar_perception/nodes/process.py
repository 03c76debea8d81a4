"""The life of a ROS process: signals, middleware, spinning and exit codes. Importable without ROS."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lidar_perception.core.allocator import collect_seldom, keep_freed_memory
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped

_NICENESS = 5
_GIL_SWITCH_S = 0.001  # By default, a thread that returns from a kernel waits up to 5 ms for the GIL.
# With any of these the user has configured the middleware, and our profile would override them.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS")


@contextmanager
def ros_context(arguments: list[str]) -> Iterator[None]:
    """Start rclpy, leaving the signals to the caller."""
    if find_spec("rclpy") is None:
        raise InputError("This needs ROS 2. Source its setup.bash first, or use `lidar-perception run` on a recording.")
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    _allow_large_clouds()
    keep_freed_memory()
    sys.setswitchinterval(_GIL_SWITCH_S)
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS 2 did not start: {error}. Check the --ros-args and the parameters file.") from error
    try:
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def ros_node(name: str) -> Iterator[Any]:
    """A plain node for a command that only publishes."""
    with ros_context([]):
        import rclpy

        node = rclpy.create_node(name, start_parameter_services=False)
        try:
            yield node
        finally:
            node.destroy_node()


@contextmanager
def node_process(*, gives_way: bool = False) -> Iterator[Callable[[Any], None]]:
    """Yield the function that spins a node. Ctrl-C and SIGTERM end in exit 0, a user's mistake in exit 2.

    A process that `gives_way` runs at a lower priority, so that on a full machine the labels come first.
    """
    os.nice(_NICENESS if gives_way else 0)
    collect_seldom()
    starting = True
    stopping = False

    def on_signal(*_: object) -> None:
        nonlocal stopping
        is_first_signal = not stopping
        stopping = True
        if starting and is_first_signal:  # Compiling takes too long to wait for.
            raise KeyboardInterrupt

    def spin(node: Any) -> None:
        nonlocal starting
        try:
            node.start_unless_managed()
            starting = False
            node.spin_until(lambda: stopping)
        finally:
            starting = False
            node.close()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    logging.getLogger("lidar_perception").setLevel(logging.INFO)
    try:
        with ros_context(sys.argv):
            yield spin
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BaseException:
        if not stopping:  # An interrupted import or compiler raises all sorts.
            raise
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Launch repeats the terminal's Ctrl-C.
            signal.signal(number, signal.SIG_IGN)


def _allow_large_clouds() -> None:
    """Load our Fast DDS profile, unless the user has configured the middleware or confined its discovery."""
    discovery_range = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    confined = os.environ.get("ROS_LOCALHOST_ONLY") == "1" or discovery_range not in ("SUBNET", "SYSTEM_DEFAULT")
    configured = any(map(os.environ.get, _PROFILE_VARIABLES)) or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists()
    if not confined and not configured:
        os.environ[_PROFILE_VARIABLES[0]] = str(shipped("config/fastdds.xml"))
