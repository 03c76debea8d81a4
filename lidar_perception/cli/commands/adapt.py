"""`adapt`."""

from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.options import LidarTopic, Out, Overwrite


def adapt(
    sources: Annotated[list[Path], typer.Argument(help="Labelled recordings from a simulator.")],
    out: Out,
    method: Annotated[str, typer.Option(help="noise or dropout; or object or scene, which learn from --target.")],
    target: Annotated[
        list[Path] | None, typer.Option(help="A real recording, with or without labels; repeatable.")
    ] = None,
    strength: Annotated[float | None, typer.Option(help="Noise in metres (0.02), or the share dropped (0.1).")] = None,
    steps: Annotated[int, typer.Option(help="Training steps for object and scene.")] = 2000,
    lidar_topic: LidarTopic = None,
    target_topic: Annotated[str | None, typer.Option(help="The target's cloud topic, if there are several.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make simulated recordings more like real ones, for training."""
    from lidar_perception.io.documents import validated
    from lidar_perception.offline import adapt as adaptation

    values = {
        "method": method,
        "strength": strength,
        "steps": steps,
        "lidar_topic": lidar_topic,
        "target_topic": target_topic,
    }
    options = validated(values, adaptation.AdaptOptions, "the options")
    for folder in adaptation.adapt(sources, target or [], out, options, overwrite=overwrite):
        print(f"Wrote {folder / 'bag'}.")


def register(app: typer.Typer) -> None:
    app.command()(adapt)
