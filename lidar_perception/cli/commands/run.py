"""The `run` command, for one recording or for several."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lidar_perception.cli import options
from lidar_perception.cli.outcome import print_outcome, print_warnings
from lidar_perception.core.errors import InputError

if TYPE_CHECKING:
    from lidar_perception.offline.run_many import Outcome


def run(
    recording: options.Recording,
    out: options.Out,
    lidar_topic: options.LidarTopics = None,
    odom_topic: options.OdomTopic = None,
    sensor: options.SensorName = None,
    model: options.Model = None,
    backend: options.Backend = None,
    config: options.Config = None,
    commercial: options.Commercial = False,
    no_camera: Annotated[bool, typer.Option("--no-camera", help="Leave the cameras out.")] = False,
    overwrite: options.Overwrite = False,
    units: options.Units = None,
    bin_width: options.BinWidth = None,
    export: Annotated[str | None, typer.Option(help="Also write each sweep as pcd, ply, las or label.")] = None,
    topics: Annotated[str | None, typer.Option(help="Store only these topics, such as points,objects.")] = None,
    report_sweeps: Annotated[
        str | None, typer.Option(help="The sweeps that the report shows in 3D, such as 3,18-23. They count from 1.")
    ] = None,
    each: Annotated[
        bool, typer.Option("--each", help="Take each path as a recording of its own, as several bags always are.")
    ] = False,
    workers: Annotated[
        int,
        typer.Option(min=0, help="How many recordings, or sweeps of one, to work on at once. 0 chooses by the cores."),
    ] = 0,
    ray: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT.")] = None,
) -> None:
    """Label a recording, and write a bag of the results, a summary and a report.

    With several recordings, each gets a folder of its own name in the --out folder.
    """
    from lidar_perception.io.recording import stands_alone
    from lidar_perception.offline import run as offline
    from lidar_perception.offline.run_many import run_many
    from lidar_perception.report.page import RunReport
    from lidar_perception.report.samples import parse_sweeps

    settings = options.load_settings(config, sensor=sensor, model=model, backend=backend, commercial=commercial)
    if no_camera:
        camera = settings.camera.model_copy(update={"enabled": False})
        settings = settings.model_copy(update={"camera": camera})
    chosen: dict[str, Any] = {
        "lidar_topic": lidar_topic,
        "odom_topic": odom_topic,
        "overwrite": overwrite,
        "report": partial(RunReport, chosen=parse_sweeps(report_sweeps)),
        "units": units,
        "bin_width": bin_width,
        "export": export,
        "topics": topics,
        "workers": workers,
    }
    several_bags = len(recording) > 1 and all(map(stands_alone, recording))
    if each or ray or several_bags:
        _print_many(run_many(recording, out, settings, ray_address=ray, **chosen))
    else:
        _print_one(offline.run(recording, out, settings, **chosen), out)


def _print_one(summary: dict[str, Any], out: Path) -> None:
    print_outcome(summary, out)
    if "lidars" in summary:
        print(f"\nThe figures above are the first of {len(summary['lidars'])} LiDARs':")
    for lidar in summary.get("lidars", ()):
        source = f"{lidar['sensor']} on {lidar['lidar_topic']}, in '{lidar['frame']}'"
        print(f"  {source}: {lidar['sweeps']:,} sweeps, written to {lidar['points_topic']}")


def _print_many(outcomes: list["Outcome"]) -> None:
    """Print a line for each recording that succeeded, and raise one error for all that failed."""
    from lidar_perception.offline.run import REPORT

    for outcome in outcomes:
        if summary := outcome.summary:
            name = outcome.folder.name
            print_warnings(summary, prefix=f"{name}: ")
            print(f"{name}: {summary['sweeps']:,} sweeps of {summary['sensor']}. Report: {outcome.folder / REPORT}")
    failed = [f"\n  {outcome.folder.name}: {outcome.error}" for outcome in outcomes if outcome.error]
    if failed:
        raise InputError(f"{len(failed)} of {len(outcomes)} recordings failed.{''.join(failed)}")


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(run)
