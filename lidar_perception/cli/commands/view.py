"""The `view` command."""

from contextlib import suppress
from typing import Annotated

import typer

from lidar_perception.cli import options, result_options


def view(
    result: result_options.Result,
    sweep: Annotated[int, typer.Option(min=1, help="The sweep to start at, counted from 1 as in the report.")] = 1,
    recording: result_options.Recording = None,
    config: options.Config = None,
) -> None:
    """Show every sweep of a result in Rerun: points, Stixels, objects, the map, the cameras and curves."""
    from lidar_perception.report.rerun.feeding import feed, open_view

    settings = options.load_settings(config)
    with suppress(KeyboardInterrupt), open_view(result, settings, recording=recording, sweep=sweep) as feeder:
        typer.echo("Rerun is open. Close its window, or press Ctrl+C here, to end.", err=True)
        feed(feeder)


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(view)
