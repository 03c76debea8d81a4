"""The `map` command."""

from functools import partial
from typing import Annotated

import typer

from lidar_perception.cli import options
from lidar_perception.cli.outcome import print_outcome


def map_command(
    recording: options.Recording,
    out: options.Out,
    lidar_topic: options.LidarTopics = None,
    odom_topic: options.OdomTopic = None,
    sensor: options.SensorName = None,
    model: Annotated[
        str | None, typer.Option(help="A bundle, `open`, or a field's class map. The default is `accurate`.")
    ] = None,
    backend: options.Backend = None,
    config: options.Config = None,
    commercial: options.Commercial = False,
    no_camera: Annotated[bool, typer.Option("--no-camera", help="Leave the cameras out.")] = False,
    overwrite: options.Overwrite = False,
    units: options.Units = None,
    bin_width: options.BinWidth = None,
    export: Annotated[
        str | None, typer.Option(help="Also write the map and each sweep as pcd or las, or each sweep as ply or label.")
    ] = None,
    topics: Annotated[str | None, typer.Option(help="Store only these topics, such as points,objects.")] = None,
    report_sweeps: Annotated[
        str | None, typer.Option(help="The sweeps that the report shows in 3D, such as 3,18-23. They count from 1.")
    ] = None,
    workers: Annotated[
        int, typer.Option(min=0, help="How many sweeps to work on at once. 0 chooses by the cores.")
    ] = 0,
) -> None:
    """Map a drive: what `run` writes, refined by the whole drive, with a labelled cloud, a map for Nav2 and the poses.

    After an interruption, the same command continues.
    """
    from lidar_perception.offline.mapping.job import map_recording
    from lidar_perception.offline.mapping.part_map import CLOUD, DESCRIPTION, POSES
    from lidar_perception.report.page import RunReport
    from lidar_perception.report.samples import parse_sweeps

    settings = options.load_settings(config, sensor=sensor, model=model, backend=backend, commercial=commercial)
    if no_camera:
        camera = settings.camera.model_copy(update={"enabled": False})
        settings = settings.model_copy(update={"camera": camera})
    summary = map_recording(
        recording,
        out,
        settings,
        overwrite=overwrite,
        report=partial(RunReport, chosen=parse_sweeps(report_sweeps)),
        export=export,
        topics=topics,
        workers=workers,
        lidar_topic=lidar_topic,
        odom_topic=odom_topic,
        units=units,
        bin_width=bin_width,
    )
    main = next(part for part in summary["map"]["parts"] if part["folder"] == ".")
    folder = out.resolve()
    cloud = f"{folder / CLOUD} ({main['points']:,} points, from the frame '{main['frame']}')"
    print_outcome(summary, out, Map=cloud, Nav2=str(folder / DESCRIPTION), Poses=str(folder / POSES))


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command("map")(map_command)
