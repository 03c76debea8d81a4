"""The commands `train`, which fits a segmentation model, and `export`, which makes a bundle or engines of it."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from lidar_perception.cli.options import Out, Overwrite
from lidar_perception.cli.terms import print_terms
from lidar_perception.core.errors import InputError


def train(
    out: Out,
    recordings: Annotated[list[Path] | None, typer.Argument(help="Labelled bags or public data sets.")] = None,
    validate: Annotated[list[Path] | None, typer.Option(help="A labelled recording to score on; repeatable.")] = None,
    calibrate: Annotated[
        list[Path] | None, typer.Option(help="Another, to calibrate confidence on; repeatable.")
    ] = None,
    recipe: Annotated[Path | None, typer.Option(help="A YAML file that lists data sets, in place of these.")] = None,
    data: Annotated[Path, typer.Option(help="The folder in which the recipe's paths start.")] = Path(),
    steps: Annotated[int | None, typer.Option(min=1, help="Training steps; 4000, or the recipe's.")] = None,
    init: Annotated[str | None, typer.Option(help="Fine-tune a run, a bundle, `shipped` or `open`.")] = None,
    network: Annotated[str | None, typer.Option(help="compact, pilanet, or a published one such as slim.")] = None,
    classes: Annotated[str | None, typer.Option(help="default, semantickitti, nuscenes, or a YAML class map.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The same seed gives the same weights.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Train LiLaNet on labelled recordings. Run it again to continue after an interruption."""
    from lidar_perception.core.documents import read_document, validated
    from lidar_perception.core.installation import shipped
    from lidar_perception.inference.bundle import is_open, open_model_folder
    from lidar_perception.offline.training.segmentation import trainer
    from lidar_perception.offline.training.segmentation.datasets import scene_by_scene
    from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe
    from lidar_perception.report.curves import CURVES_FILE, write_curves

    if recipe and not (recordings or validate or calibrate):
        plan = read_document(recipe, Recipe)
    elif recordings and not recipe:
        plan = Recipe(
            train=(Dataset(recordings=tuple(map(str, recordings))),),
            validation={str(path): Dataset(recordings=(str(path),)) for path in validate or ()},
            calibration=tuple(Dataset(recordings=(str(path),)) for path in calibrate or ()),
        )
    else:
        raise InputError("Name the data in one way: as recordings with --validate and --calibrate, or in a --recipe.")
    if init and is_open(init):
        init = str(open_model_folder())
    if classes == "nuscenes":
        classes = str(shipped("config/training/whole_sets/nuscenes_classes.yaml"))
    flags = {
        "steps": steps,
        "init": _keyword_or_path(init, "shipped"),
        "network": network,
        "classes": _keyword_or_path(classes, "default", "semantickitti"),
        "seed": seed,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    plan = validated(plan.model_dump() | given, Recipe, "the options")
    plan = scene_by_scene(plan, data)
    command = shlex.join(["lidar-perception", *sys.argv[1:]])
    metadata = trainer.train(plan, data, out, command=command, overwrite=overwrite, on_save=write_curves)
    if metadata is None:  # Under torchrun, only the leader reports.
        return
    for name, scores in cast("dict[str, Any]", metadata.scores).items():
        classes_line = ", ".join(f"{each} {iou}" for each, iou in scores["iou"].items())
        print(f"{name}: mIoU {scores['miou']} ({classes_line})")
    print(f"Curves: {out / CURVES_FILE}")
    print(f"Next: lidar-perception export {shlex.quote(str(out))} --out BUNDLE")


def _keyword_or_path(value: str | None, *keywords: str) -> str | None:
    """A flag's value, with a path made absolute: it starts in the working folder, and not in --data."""
    if value is None or value in keywords:
        return value
    return str(Path(value).resolve())


def export(
    source: Annotated[Path | None, typer.Argument(help="A training run; with --engine alone, a bundle.")] = None,
    out: Annotated[Path | None, typer.Option(help="The bundle's folder.")] = None,
    engine: Annotated[bool, typer.Option("--engine", help="Build TensorRT engines now, not at first start.")] = False,
    config: Annotated[Path | None, typer.Option(help="Settings, for the engines' models and precision.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a model bundle from a training run, or build engines for a bundle or for the shipped ones."""
    if source and out:
        from lidar_perception.offline.training.segmentation.export import export as write_bundle

        difference = write_bundle(source, out, overwrite=overwrite)
        print(f"Wrote {out}, whose logits are within {difference:.1g} of PyTorch's. Use it with --model.")
        print_terms(out)
    elif out or not engine:
        raise InputError("Pass a training run with --out for a bundle, or --engine to build TensorRT engines.")
    if engine:
        _build_engines(out or source, config)


def _build_engines(folder: Path | None, config: Path | None) -> None:
    """Build the TensorRT engine of the bundle in `folder`, or else of each one that the settings use."""
    from lidar_perception.cli.engines import bundles_in_use, why_no_engine, with_branch
    from lidar_perception.cli.options import load_settings
    from lidar_perception.inference.backends import build_engine
    from lidar_perception.inference.bundle import read_bundle

    settings = load_settings(config)
    bundles = with_branch(read_bundle(folder)) if folder else bundles_in_use(settings)
    for bundle in bundles:
        print(f"{bundle.folder.name}: {why_no_engine(bundle) or build_engine(bundle, settings.inference)}")


def register(app: typer.Typer) -> None:
    """Add `train` and `export` to the command line."""
    app.command()(train)
    app.command()(export)
