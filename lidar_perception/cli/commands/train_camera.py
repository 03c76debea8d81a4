"""The command `train-camera`, which trains the small camera model or the strong one's head."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lidar_perception.cli.options import Out, Overwrite
from lidar_perception.core.errors import InputError

if TYPE_CHECKING:
    from lidar_perception.inference.bundle import Bundle


def train_camera(
    images: Annotated[Path, typer.Argument(help="A folder with images/ and labels/, the labels as PNG of class ids.")],
    out: Out,
    cache: Annotated[Path, typer.Option(help="A folder for checkpoints and features; lets a run continue.")],
    labelled: Annotated[
        list[Path] | None, typer.Option(help="A further folder like IMAGES, all of which is trained on; repeatable.")
    ] = None,
    projected: Annotated[
        list[Path] | None, typer.Option(help="A recording with a camera and point labels to learn from; repeatable.")
    ] = None,
    unlabelled: Annotated[
        list[Path] | None, typer.Option(help="A folder of images for the strong model to label; repeatable.")
    ] = None,
    init: Annotated[
        str | None, typer.Option(help="Start from a bundle of the same kind, or `shipped`. A small model is made thin.")
    ] = None,
    strong: Annotated[bool, typer.Option("--strong", help="Train the head on DINOv2, not the small model.")] = False,
    steps: Annotated[int, typer.Option(min=1, help="Training steps.")] = 2000,
    hold_out: Annotated[int, typer.Option(min=0, help="Score on the last so many images, and not train on them.")] = 0,
    most_images: Annotated[int | None, typer.Option(min=1, help="Keep only those richest in rare classes.")] = None,
    simulated: Annotated[int, typer.Option(min=0, help="Add so many simulated images.")] = 0,
    credits: Annotated[Path | None, typer.Option(help="A YAML file with `data` and `terms` for the metadata.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Train a camera model and write its bundle."""
    from lidar_perception.inference.bundle import BUNDLE_FILES
    from lidar_perception.io.output_folder import output_folder
    from lidar_perception.offline.training.camera import examples
    from lidar_perception.offline.training.camera.bundles import train_bundle
    from lidar_perception.offline.training.camera.dinov2 import require_extra
    from lidar_perception.offline.training.camera.strong import cached_teacher

    require_extra()
    start = _starting_bundle(init, strong=strong) if init else None
    provenance = _provenance(credits, start, projected or [], taught=bool(unlabelled))
    inputs = [images, *(labelled or ()), *(projected or ()), *(unlabelled or ())]
    if start:
        inputs.append(start.folder)
    with output_folder(out, BUNDLE_FILES, overwrite=overwrite, inputs=inputs) as folder:
        drawn = list(examples.drawn_examples(images))
        kept = len(drawn) - hold_out
        if kept < 1:
            raise InputError(f"{images} has {len(drawn)} images, so none is left to train on. Lower --hold-out.")
        training = examples.richest(drawn[:kept], most_images or kept)
        for path in labelled or ():
            training += examples.drawn_examples(path)
        for path in projected or ():
            training += examples.projected_examples(path)
        for path in unlabelled or ():
            training += examples.taught_examples(path, cached_teacher(cache))
        training += examples.simulated_examples(simulated)
        metadata = train_bundle(
            folder, training, drawn[kept:], strong=strong, steps=steps, cache=cache, provenance=provenance, init=start
        )
    print(f"Wrote {out} from {len(training)} images. {metadata.scores or ''}".strip())


def _starting_bundle(init: str, *, strong: bool) -> "Bundle":
    """The bundle that `--init` names."""
    from lidar_perception.inference.bundle import load_bundle
    from lidar_perception.stages.camera.segmenter import STRONG_TASK, TASK

    path = "" if init == "shipped" else init
    if strong:
        return load_bundle(path, task=STRONG_TASK, default="camera_strong")
    return load_bundle(path, task=TASK, default="camera")


def _provenance(credits: Path | None, start: "Bundle | None", projected: list[Path], *, taught: bool) -> dict[str, Any]:
    """The metadata's data, terms and command.

    They pass on with the weights of `start`, with `projected` labels, and with the strong model's if that has `taught`.
    """
    from lidar_perception.core.documents import read_document
    from lidar_perception.core.terms import Origin
    from lidar_perception.io.provenance import Provenance
    from lidar_perception.offline.provenance import camera_origin, inherited, labelled_by, origin_of_labels
    from lidar_perception.offline.training.camera.bundles import Credits

    stated = read_document(credits, Credits) if credits else Credits()
    origins = [Origin(name="credits", terms=stated.terms, data=stated.data), *map(origin_of_labels, projected)]
    commands = [shlex.join(["lidar-perception", *sys.argv[1:]])]
    if start:
        origins.insert(0, start.origin)
        commands.insert(0, start.metadata.command)
    if taught:
        origins.append(labelled_by(Provenance(models=(camera_origin("strong"),))))
    return dict(stated) | inherited(origins) | {"command": " && ".join(filter(None, commands))}


def register(app: typer.Typer) -> None:
    """Add the command to `app`."""
    app.command()(train_camera)
