"""`inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from lidar_perception.cli import options
from lidar_perception.core.errors import InputError


def inspect(
    recording: options.Recording,
    lidar_topic: options.LidarTopics = None,
    odom_topic: options.OdomTopic = None,
    sensor: options.SensorName = None,
    config: options.Config = None,
    as_json: options.Json = False,
    units: options.Units = None,
    bin_width: options.BinWidth = None,
    overlay: Annotated[
        Path | None, typer.Option(help="Write an HTML page of the points on each camera's image.")
    ] = None,
    whole_drive: Annotated[
        bool, typer.Option("--whole-drive", help="Read a long recording to its end for the proposed body.box.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Show a recording's topics, rates, fields and sensor, what each stage lacks, and what travels along."""
    from lidar_perception.offline import inspection
    from lidar_perception.report.calibration import CalibrationPage

    settings = options.load_settings(config, sensor=sensor)
    page = CalibrationPage(overlay, overwrite=overwrite) if overlay else None
    found = inspection.inspect(
        recording,
        settings,
        lidar_topic,
        odom_topic,
        units=units,
        bin_width=bin_width,
        on_camera=page.add if page else None,
        whole_drive=whole_drive,
    )
    print(json.dumps(found) if as_json else "\n".join(_lines(found)).strip())
    if all("error" in lidar for lidar in found["lidars"]):
        raise InputError(found["lidars"][0]["error"])
    if page:
        page.write(recording[0].name)
        typer.echo(f"Overlays: {overlay}", err=True)


def _lines(found: dict[str, Any]) -> list[str]:
    name_width = max((len(topic["name"]) for topic in found["topics"]), default=0)
    type_width = max((len(topic["type"]) for topic in found["topics"]), default=0)
    lines = [
        f"{topic['name']:{name_width}}  {topic['type']:{type_width}} {topic['messages']:8,} messages"
        + (f" at {topic['rate_hz']} Hz" if topic["rate_hz"] else "")
        for topic in found["topics"]
    ]
    for lidar in found["lidars"]:
        facts = {"fields": " ".join(lidar.get("fields", ()))}
        if "error" not in lidar:
            facts |= {"sweeps": f"{lidar['sweeps']:,} of about {lidar['points']:,} points, in '{lidar['frame']}'"}
            facts |= {"sensor": lidar["sensor"], **lidar["stages"]}
        elif len(found["lidars"]) > 1:
            facts["unusable"] = lidar["error"]
        lines += ["", lidar["topic"] or ""]
        lines += [f"  {name:18}{text}".replace("\n", "\n" + " " * 20) for name, text in facts.items() if text]
    return lines


def register(app: typer.Typer) -> None:
    """Add `inspect` to the command line."""
    app.command()(inspect)
