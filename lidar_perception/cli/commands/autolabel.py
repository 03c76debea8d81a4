"""The command `autolabel`, which makes training data from recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lidar_perception.cli import options
from lidar_perception.core.errors import InputError

if TYPE_CHECKING:
    from lidar_perception.offline.autolabel.task import Outcome


def autolabel(
    recordings: Annotated[list[Path], typer.Argument(help="Bags, pcaps, KITTI sequences or folders of cloud files.")],
    out: options.Out,
    lidar_topic: options.LidarTopic = None,
    odom_topic: options.OdomTopic = None,
    camera_model: Annotated[
        str | None, typer.Option(help="small, strong, a folder, an .onnx file or a hub model; strong if installed.")
    ] = None,
    teacher: Annotated[
        bool, typer.Option("--teacher", help="Label with the model `accurate`, without cameras.")
    ] = False,
    teacher_model: Annotated[str | None, typer.Option(help="Another teacher: a PiLaNet or LiLaNet bundle.")] = None,
    boxes: Annotated[str | None, typer.Option(help="A CSV file of 3D boxes; {name} is each recording's name.")] = None,
    max_heading_deg: Annotated[
        float | None, typer.Option(help="Reject images taken while the LiDAR looked further away; 60.")
    ] = None,
    vote_sweeps: Annotated[int | None, typer.Option(help="Earlier sweeps that vote; 30, or 0 for no voting.")] = None,
    spread_m: Annotated[float | None, typer.Option(help="How far ground labels go on unseen; 0 is off.")] = None,
    min_confidence: Annotated[float | None, typer.Option(help="Less confident points stay unlabelled; 0.6.")] = None,
    semantic_kitti: Annotated[bool, typer.Option("--semantic-kitti", help="Also write SemanticKITTI folders.")] = False,
    workers: Annotated[int, typer.Option(min=0, help="Recordings in hand at once; 0 takes one per core.")] = 0,
    ray: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT.")] = None,
    backend: options.Backend = None,
    config: options.Config = None,
    commercial: options.Commercial = False,
    overwrite: options.Overwrite = False,
    units: options.Units = None,
    bin_width: options.BinWidth = None,
) -> None:
    """Label recordings from their cameras, a teacher or boxes. Run it again to continue after an interruption."""
    from lidar_perception.core.documents import validated
    from lidar_perception.core.progress import progress_bar
    from lidar_perception.offline.autolabel import job
    from lidar_perception.offline.autolabel.options import AutolabelOptions
    from lidar_perception.report.autolabel import AutolabelReport

    given = {
        "lidar_topic": lidar_topic,
        "odom_topic": odom_topic,
        "units": units,
        "bin_width": bin_width,
        "camera_model": camera_model,
        "teacher": teacher,
        "teacher_model": teacher_model,
        "boxes": boxes,
        "max_heading_deg": max_heading_deg,
        "vote_sweeps": vote_sweeps,
        "spread_m": spread_m,
        "min_confidence": min_confidence,
        "semantic_kitti": semantic_kitti,
    }
    stated = {name: value for name, value in given.items() if value is not None}
    chosen = validated(stated, AutolabelOptions, "the options")
    settings = options.load_settings(config, backend=backend, commercial=commercial)
    with progress_bar("Labelling sweeps") as bar:
        outcomes = job.autolabel(
            recordings,
            out,
            chosen,
            settings=settings,
            overwrite=overwrite,
            workers=workers,
            ray_address=ray,
            progress=bar,
            report=AutolabelReport,
        )
    print_autolabels(outcomes)


def print_autolabels(outcomes: list["Outcome"]) -> None:
    """Print how each recording ended, and then raise InputError if any failed."""
    for outcome in outcomes:
        _print_summary(outcome)
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    if not failed:
        return
    if len(outcomes) == 1:
        raise InputError(failed[0].error)
    causes = "".join(f"\n  {outcome.folder.name}: {outcome.error}" for outcome in failed)
    raise InputError(f"{len(failed)} of {len(outcomes)} recordings failed.{causes}")


def _print_summary(outcome: "Outcome") -> None:
    """Print a recording's warnings and its share of labels. One that failed has neither."""
    from lidar_perception.offline.autolabel.task import REPORT

    summary = outcome.summary
    if not summary:
        return
    name = outcome.folder.name
    for camera in summary.get("calibration", ()):  # An earlier release's result has none.
        print(f"{name}: {camera['message']}")
    for kind, key in (("skipped", "skipped"), ("warning", "warnings")):
        for entry in summary[key]:
            typer.echo(f"{name}: {kind} ({entry['count']}x): {entry['message']}", err=True)
    line = (
        f"{name}: {outcome.status}, {summary['labelled_sweeps']} of {summary['sweeps']} sweeps, "
        f"{summary['labelled_percent']['mean']:.1f} % of their points."
    )
    page = outcome.folder / REPORT
    if page.exists():
        line += f" Report: {page}"
    print(line)


def register(app: typer.Typer) -> None:
    """Add the command to `app`."""
    app.command()(autolabel)
