"""The `review` commands, which take sweeps to labelling tools and back."""

from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli import options, result_options
from lidar_perception.cli.outcome import print_warnings


def export(
    result: result_options.Result,
    out: Annotated[Path, typer.Option("--out", help="The folder for the sweeps.")],
    worst: Annotated[int, typer.Option(min=1, help="How many sweeps to write.")] = 20,
    recording: result_options.Recording = None,
    lidar_topic: result_options.Lidar = None,
    config: options.Config = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the sweeps whose correction would teach the most, for point_labeler, SUSTechPOINTS and CVAT."""
    from lidar_perception.offline.review import cvat, sustechpoints
    from lidar_perception.offline.review.export import export_for_review

    settings = options.load_settings(config)
    manifest = export_for_review(
        result, out, worst, settings, recording=recording, lidar_topic=lidar_topic, overwrite=overwrite
    )
    print(f"{'file':8}{'sweep':>7}{'score':>7}  stands out by")
    for sweep in sorted(manifest.sweeps, key=lambda sweep: sweep.rank):
        print(f"{sweep.name:8}{sweep.sweep:7}{sweep.score:7.1f}  {', '.join(sweep.reasons) or '-'}")
    measured = dict.fromkeys(signal for sweep in manifest.sweeps for signal in sweep.signals)
    print(f"\nRanked by: {', '.join([*measured, 'rare classes'])}.\n")
    for tool, place in {"point_labeler": "", "SUSTechPOINTS": sustechpoints.SCENE, "CVAT": cvat.TASK}.items():
        print(f"{tool:15}{out.resolve() / place}")
    print(f"\nOnce they are corrected: lidar-perception review import {result_options.quoted(out)} --out DIR")


def take_back(
    folder: Annotated[Path, typer.Argument(help="The folder that `review export` wrote, with your corrections.")],
    out: options.Out,
    overwrite: options.Overwrite = False,
) -> None:
    """Take corrected labels and boxes back, as a bag that `train` reads."""
    from lidar_perception.offline.review.corrections import import_corrections

    summary = import_corrections(folder, out, overwrite=overwrite)
    print_warnings(summary)
    print(f"{'file':8}{'sweep':>7}{'points changed':>16}{'boxes added':>13}{'removed':>9}")
    for each in summary["corrections"]:
        figures = f"{each['changed_points']:16,}{each['added_boxes']:13}{each['removed_boxes']:9}"
        print(f"{each['name']:8}{each['sweep']:7}{figures}")
    if unchanged := sum(not each["changed_points"] for each in summary["corrections"]):
        print(f"\n{unchanged} sweep(s) keep the model's own labels. To leave one out, delete its label file.")
    print(f"\nNext: lidar-perception train {result_options.quoted(out)} --init shipped --out RUN")


def register(app: typer.Typer) -> None:
    """Add the commands to the program."""
    review = typer.Typer(help="Choose sweeps to correct, and take the corrections back.", no_args_is_help=True)
    review.command()(export)
    review.command("import")(take_back)
    app.add_typer(review, name="review")
