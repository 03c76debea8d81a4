"""`run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lidar_perception.cli import options


def run(
    recording: options.Recording,
    out: options.Out,
    lidar_topic: options.LidarTopic = None,
    sensor: options.SensorName = None,
    model: options.Model = None,
    backend: options.Backend = None,
    config: options.Config = None,
    no_camera: Annotated[bool, typer.Option("--no-camera", help="Leave the cameras out.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Label a recording, and write a bag of the results, a summary and a report."""
    from lidar_perception.offline import run as offline

    settings = options.load_settings(config, sensor=sensor, model=model, backend=backend)
    if no_camera:
        settings = settings.model_copy(update={"camera": settings.camera.model_copy(update={"enabled": False})})
    print_outcome(offline.run(recording, out, settings, lidar_topic=lidar_topic, overwrite=overwrite), out)


def print_outcome(summary: dict[str, Any], out: Path) -> None:
    from lidar_perception.offline.run import REPORT

    for warning in summary["warnings"]:
        typer.echo(f"warning ({warning['count']}x): {warning['message']}", err=True)
    print(f"{summary['sweeps']} sweeps of {summary['sensor']}, {summary['timings_ms']['total']['median']:.0f} ms each.")
    print(f"Report: {(out / REPORT).resolve()}")


def register(app: typer.Typer) -> None:
    app.command()(run)
