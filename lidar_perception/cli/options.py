"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lidar_perception.core.settings import Settings

Recording = Annotated[list[Path], typer.Argument(help="A bag, a pcap, a SemanticKITTI sequence, or cloud files.")]
Out = Annotated[Path, typer.Option("--out", help="The folder for the result.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
LidarTopic = Annotated[str | None, typer.Option("--lidar-topic", help="The cloud topic, if there are several.")]
LidarTopics = Annotated[
    str | None, typer.Option("--lidar-topic", help="Only these cloud topics, in a list or one by one; otherwise all.")
]
OdomTopic = Annotated[str | None, typer.Option("--odom-topic", help="The odometry topic, if there are several.")]
Units = Annotated[str | None, typer.Option("--units", help="The unit of the points: m, cm or mm.")]
BinWidth = Annotated[int | None, typer.Option("--bin-width", min=3, max=8, help="Floats per point in .bin files.")]
SensorName = Annotated[str | None, typer.Option("--sensor", help="A preset, such as VLP-32C, or a YAML file.")]
Model = Annotated[str | None, typer.Option("--model", help="A bundle, `accurate`, `open`, or a field's class map.")]
Commercial = Annotated[bool, typer.Option("--commercial", help="Load no model whose terms are non-commercial.")]
Backend = Annotated[str | None, typer.Option("--backend", help="What runs the networks: auto, tensorrt or cpu.")]
Config = Annotated[Path | None, typer.Option("--config", help="A YAML file of settings.")]


def load_settings(
    config: Path | None,
    *,
    sensor: str | None = None,
    model: str | None = None,
    backend: str | None = None,
    commercial: bool = False,
) -> "Settings":
    """The settings for a command: the defaults, overridden by the file, and that by the flags."""
    from lidar_perception.core.documents import read_document, validated
    from lidar_perception.core.settings import Settings

    settings = read_document(config, Settings) if config else Settings()
    values = settings.model_dump()
    if sensor:
        values["sensor"] = sensor
    if model:
        values["model"] = model
    if commercial:
        values["commercial"] = True
    if backend:
        values["inference"]["backend"] = backend
    return validated(values, Settings, "the options")
