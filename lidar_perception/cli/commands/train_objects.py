"""The command `train-objects`, which trains the classifier of whole objects."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.options import Out, Overwrite


def train_objects(
    recipe: Annotated[Path, typer.Option(help="A YAML file that lists the recordings, as in models/objects.")],
    out: Out,
    overwrite: Overwrite = False,
) -> None:
    """Train the classifier of whole objects and write its bundle."""
    from lidar_perception.core.documents import read_document
    from lidar_perception.inference.bundle import METADATA_FILE
    from lidar_perception.io.output_folder import output_folder
    from lidar_perception.offline.training.objects.recipe import Recipe
    from lidar_perception.offline.training.objects.trainer import train_bundle
    from lidar_perception.stages.objects.classifier import WEIGHTS_FILE

    plan = read_document(recipe, Recipe)
    command = shlex.join(["lidar-perception", "train-objects", "--recipe", str(recipe), "--out", str(out)])
    inputs = [recipe, *map(Path, plan.recordings())]
    with output_folder(out, (WEIGHTS_FILE, METADATA_FILE), overwrite=overwrite, inputs=inputs) as folder:
        scores = train_bundle(plan, folder, command)
    for recording, classes in scores.items():
        for name, each in classes.items():
            recall, precision = each["recall_percent"], each["precision_percent"]
            print(f"{recording}, {name}: recall {recall:.0f} % of {each['true']}, precision {precision:.0f} %")
    print(f"The bundle is in {out}. To use it, set objects.model to that folder.")


def register(app: typer.Typer) -> None:
    """Add the command to `app`."""
    app.command()(train_objects)
