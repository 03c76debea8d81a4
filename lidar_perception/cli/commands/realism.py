"""The `realism` commands."""

import json
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lidar_perception.cli.commands import health
from lidar_perception.cli.options import Backend, Config, Json, LidarTopic, Model, Out, Overwrite, load_settings
from lidar_perception.core.errors import InputError

if TYPE_CHECKING:
    from lidar_perception.offline.evaluation.realism import RecordingScore

_REPORT = "report.html"


def score(
    recordings: Annotated[list[Path], typer.Argument(help="Bags, sequences, or .bin or .pcd files or their folders.")],
    model: Annotated[str | None, typer.Option(help="The folder of a realism bundle.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html, which maps where each is unreal.")] = None,
    lidar_topic: LidarTopic = None,
    backend: Backend = None,
    config: Config = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Rank recordings by how real their sweeps look."""
    from dataclasses import asdict

    from lidar_perception.io.output_folder import output_folder
    from lidar_perception.offline.evaluation.realism import rank_recordings
    from lidar_perception.report.realism import write_ranking

    settings = load_settings(config, backend=backend)
    if model:
        realism = settings.realism.model_copy(update={"model": model})
        settings = settings.model_copy(update={"realism": realism})
    if out is None:
        ranking = rank_recordings(recordings, settings, lidar_topic)
    else:
        with output_folder(out, [_REPORT], overwrite=overwrite, inputs=recordings) as folder:
            ranking = rank_recordings(recordings, settings, lidar_topic)
            write_ranking(folder / _REPORT, ranking)
    if as_json:
        print(json.dumps({"format_version": 1, "recordings": [asdict(entry) for entry in ranking]}, indent=2))
    else:
        _print_ranking(ranking)


def _print_ranking(ranking: list["RecordingScore"]) -> None:
    print(" real   syn  misc  anomaly  sweeps  least real               recording")
    for entry in ranking:
        shares = f"{entry.real:5.2f} {entry.syn:5.2f} {entry.misc:5.2f}"
        print(f"{shares} {entry.anomaly:8.2f} {entry.sweeps:7d}  {entry.least_real:24} {entry.recording}")


def compare(
    simulated: Annotated[Path, typer.Argument(help="A recording from a simulator.")],
    real: Annotated[Path, typer.Argument(help="A real recording of the same kind of sensor.")],
    out: Out = Path("comparison"),
    model: Model = None,
    lidar_topic: Annotated[str | None, typer.Option(help="The simulated cloud topic, if there are several.")] = None,
    target_topic: Annotated[str | None, typer.Option(help="The real cloud topic, if there are several.")] = None,
    config: Config = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Report how a simulated recording differs from a real one, in its scenes, realism and labels."""
    from lidar_perception.offline.adaptation.sim_to_real import domain_shift
    from lidar_perception.report.realism import comparison_tables, write_comparison

    recordings = {"simulated": (simulated, lidar_topic), "real": (real, target_topic)}
    settings = load_settings(config, model=model)
    summary = domain_shift.compare(recordings, out, settings, write_page=write_comparison, overwrite=overwrite)
    if as_json:
        print(json.dumps(summary))
        return
    for title, rows in comparison_tables(summary):
        print(f"{title:36}{'simulated':>10}{'real':>10}")
        for name, *values in rows:
            cells = ("-" if value is None else value for value in values)
            print(f"  {name:34}" + "".join(f"{cell:>10}" for cell in cells))
    print(f"Report: {out / domain_shift.REPORT}")


def train(
    out: Out,
    recordings: Annotated[list[Path] | None, typer.Argument(help="Real recordings, each one data set.")] = None,
    synthetic: Annotated[list[Path] | None, typer.Option(help="A recording from your simulator; repeatable.")] = None,
    recipe: Annotated[Path | None, typer.Option(help="A YAML file that lists data sets, in place of both.")] = None,
    data: Annotated[Path, typer.Option(help="The folder in which the recipe's paths start.")] = Path(),
    steps: Annotated[int | None, typer.Option(help="Training steps, in place of the recipe's.")] = None,
    adversary_weight: Annotated[float | None, typer.Option(help="The adversary's weight; 0 turns it off.")] = None,
    lidar_topic: LidarTopic = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the realism metric on your own recordings, which need no labels.

    After an interruption, the same command continues the run.
    """
    from lidar_perception.core.documents import read_document, validated
    from lidar_perception.offline.training.realism.recipe import Recipe

    values: dict[str, Any]
    if recipe and not recordings and not synthetic:
        values = read_document(recipe, Recipe).model_dump()
    elif recordings and not recipe:
        groups = {"real": recordings, "synthetic": synthetic or []}
        values = {kind: {str(path): [str(path)] for path in paths} for kind, paths in groups.items()}
    else:
        raise InputError("Name the data in one way: either as real recordings with --synthetic, or in a --recipe.")
    flags = {"steps": steps, "adversary_weight": adversary_weight, "lidar_topic": lidar_topic}
    values |= {key: flag for key, flag in flags.items() if flag is not None}
    plan = validated(values, Recipe, "the options")

    from lidar_perception.offline.training.realism import trainer

    command = shlex.join(["lidar-perception", *sys.argv[1:]])
    trained = trainer.train(plan, data, out, command=command, overwrite=overwrite)
    for name, value in trained.scores.items():
        print(f"{name}: {value}")
    print(f"Wrote {out}. Use it with `realism score --model`, or as the setting realism.model.")


def register(app: typer.Typer) -> None:
    """Add the group of commands to the program."""
    group = typer.Typer(help="Score how real recordings look.", no_args_is_help=True)
    for command in (score, compare, train):
        group.command()(command)
    for released in (health.calibrate, health.inject):  # The first release had them here.
        group.command(hidden=True)(released)
    app.add_typer(group, name="realism")
