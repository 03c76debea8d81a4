"""The `replay` command. The player itself is a node, in `nodes/player.py`."""

from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli import options
from lidar_perception.core.errors import InputError

_SLOWEST_RATE = 0.001
_FASTEST_RATE = 1000
_LAST_DELIVERY_S = 1.0  # The node stays this long, so that its last messages arrive.
_LOOP_GAP_S = 0.1


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(replay)


def replay(
    recording: options.Recording,
    rate: Annotated[float, typer.Option(help="Speed, as a multiple of the recorded one.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end, until Ctrl-C.")] = False,
    truth: Annotated[Path | None, typer.Option(help="A labelled recording to play on /ground_truth.")] = None,
    wait_for: Annotated[
        list[str] | None, typer.Option(help="Start once the node of this name subscribes to a cloud. Repeatable.")
    ] = None,
    units: options.Units = None,
    bin_width: options.BinWidth = None,
) -> None:
    """Play a recording onto ROS 2 topics, with /clock. It needs rclpy, but not rosbag2."""
    import signal
    from contextlib import ExitStack, suppress
    from time import sleep

    from lidar_perception.nodes.playlist import open_playlist
    from lidar_perception.nodes.process import ros_node

    if not _SLOWEST_RATE <= rate <= _FASTEST_RATE:
        raise InputError(f"--rate is {rate}. Pass a number from {_SLOWEST_RATE} to {_FASTEST_RATE}.")
    for number in (signal.SIGINT, signal.SIGTERM):  # A script's background job starts with SIGINT ignored.
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        playlists = [open_playlist(recording, stack, units=units, bin_width=bin_width)]
        if truth:
            playlists.append(open_playlist([truth], stack, as_truth=True))
        node = stack.enter_context(ros_node("replay"))
        from lidar_perception.nodes.player import Player  # Only now, since `ros_node` explains a missing ROS.

        player = Player(node, playlists)
        player.await_subscribers(wait_for or [])
        while True:
            count = sum(1 for _ in player.play(rate))
            if not count:
                raise InputError(f"No message of {recording[0]} could be played. Check that the bag is whole.")
            if not loop:
                break
            sleep(_LOOP_GAP_S / rate)
        sleep(_LAST_DELIVERY_S)
        typer.echo(f"Played {count:,} messages.")
