"""The `health` commands."""

from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.options import Config, LidarTopic, Out, Overwrite, SensorName, load_settings

_ALL_AROUND_DEG = (-180, 180)


def calibrate(
    recording: Annotated[Path, typer.Argument(help="A drive of your vehicle, in dry weather with a clean sensor.")],
    out: Annotated[Path, typer.Option(help="The file for the limits.")] = Path("health.json"),
    sensor: SensorName = None,
    lidar_topic: LidarTopic = None,
    config: Config = None,
    overwrite: Overwrite = False,
) -> None:
    """Set the health monitor's limits from a clean recording."""
    from lidar_perception.offline.health import write_calibration

    settings = load_settings(config, sensor=sensor)
    limits = write_calibration(recording, out, settings, lidar_topic=lidar_topic, overwrite=overwrite)
    hidden = limits.least_fill.count(0)
    sectors = len(limits.least_fill)
    print(f"Wrote {out} for {limits.sensor}; {hidden} of {sectors} sectors count as out of view.")
    print("Use it as the setting health.calibration.")


def inject(
    recording: Annotated[Path, typer.Argument(help="A bag, a SemanticKITTI sequence, or a folder of scans.")],
    out: Out,
    fault: Annotated[str, typer.Option(help="The fault: noise, spray, fog, snow, blockage or dead_beams.")],
    sector_deg: Annotated[
        tuple[float, float], typer.Option(help="Where the fault is: from one azimuth leftwards to another.")
    ] = _ALL_AROUND_DEG,
    strength: Annotated[float | None, typer.Option(help="In metres for noise, otherwise a share from 0 to 1.")] = None,
    after_s: Annotated[float, typer.Option(min=0, help="When the fault begins, in seconds from the start.")] = 0,
    lidar_topic: LidarTopic = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy a recording with a simulated fault in it."""
    from lidar_perception.core.documents import validated
    from lidar_perception.offline.health import write_faulty_copy
    from lidar_perception.offline.simulation.faults import InjectedFault

    chosen = validated({"kind": fault, "strength": strength, "sector_deg": sector_deg}, InjectedFault, "the options")
    write_faulty_copy(recording, out, chosen, after_s, lidar_topic=lidar_topic, overwrite=overwrite)
    print(f"Wrote {out / 'bag'}.")


def register(app: typer.Typer) -> None:
    """Add the group of commands to the program."""
    group = typer.Typer(help="Set up the sensor's health monitor, and try it on faults.", no_args_is_help=True)
    for command in (calibrate, inject):
        group.command()(command)
    app.add_typer(group, name="health")
