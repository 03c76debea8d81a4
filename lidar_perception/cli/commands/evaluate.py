"""The `evaluate` command, and its tables."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from lidar_perception.cli import options
from lidar_perception.core.errors import InputError


def evaluate(
    predicted: Annotated[Path, typer.Argument(help="A result folder of `run` or `autolabel`, or its bag.")],
    truth: Annotated[Path, typer.Argument(help="A bag of labelled clouds, a public data set, or a .csv of boxes.")],
    lidar_topic: Annotated[str | None, typer.Option(help="The truth's cloud topic, if there are several.")] = None,
    merge: Annotated[
        list[str] | None, typer.Option(help="Count one class as another, such as pole=construction; repeatable.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score a result's labels, Stixels and objects against ground truth.

    Against a table of boxes, only the objects are scored.
    """
    from lidar_perception.offline.evaluation import recordings

    merged = dict(_class_pair(text) for text in merge or ())
    scores = recordings.evaluate(predicted, truth, truth_topic=lidar_topic, merge=merged)
    if as_json:
        print(json.dumps(scores))
        return
    if "confusion" in scores:
        _print_confusion(scores)
        _print_totals(scores)
    if "boxes" in scores:
        _print_boxes(scores)


def _class_pair(text: str) -> tuple[str, str]:
    """The two classes in one value of --merge."""
    source, sign, target = (part.strip() for part in text.partition("="))
    if not sign:
        raise InputError(f"--merge takes CLASS=CLASS, not '{text}'. Write it like pole=construction.")
    return source, target


def _print_confusion(scores: dict[str, Any]) -> None:
    """Print a row for each true class: its IoU, its points, and what they were taken for."""
    confusion = scores["confusion"]
    columns = zip(*confusion, strict=True)
    used = [label for label, column in enumerate(columns) if any(column) or any(confusion[label])]
    print(f"{'':20}{'IoU':>6}{'points':>11}   predicted as, in per cent")
    print(" " * 39 + "".join(f"{label:4}" for label in used))
    for label, (name, row) in enumerate(zip(scores["classes"], confusion, strict=True)):
        total = sum(row)
        if not total:
            continue
        iou = f"{scores['iou'][name]:.1f}" if name in scores["iou"] else "-"
        percents = (round(100 * row[other] / total) for other in used)
        shares = "".join(f"{percent or '.':>4}" for percent in percents)
        print(f"{label:3} {name:16}{iou:>6}{total:11,}  {shares}")


def _print_totals(scores: dict[str, Any]) -> None:
    miou = "undefined (no class has 500 true points)" if scores["miou"] is None else f"{scores['miou']:.1f}"
    print(f"\nmIoU {miou} over {scores['sweeps']} sweeps, with {scores['labelled_percent']:.1f} % of points labelled.")
    levels = [f"{each['miou']:.1f} at level {each['level']}" for each in scores["levels"] if each["miou"] is not None]
    if levels:
        print(f"In the class tree, mIoU is {', '.join(levels)}.")
    if scores["flicker_percent"] is not None:
        print(f"{scores['flicker_percent']:.1f} % of the points that were seen again changed their label.")
    if scores["sweeps_without_truth"]:
        print(f"{scores['sweeps_without_truth']} sweeps had no ground truth.")
    if stixels := scores["stixels"]:
        print(
            f"Stixels: {stixels['covered_percent']:.1f} % of points covered, {stixels['outlier_percent']:.2f} % "
            f"outliers, {stixels['compression_percent']:.1f} % compression, mIoU {stixels['miou'] or 0:.1f}."
        )
    if objects := scores["objects"]:
        classes = ", ".join(f"{name} {quality:.1f}" for name, quality in objects["classes"].items())
        print(
            f"Objects: panoptic quality {objects['panoptic_quality']:.1f} ({classes}), "
            f"{objects['id_switches']} id switches in {objects['followed']} chances."
        )


def _print_boxes(scores: dict[str, Any]) -> None:
    print(f"{'':16}{'boxes':>6}{'recall':>8}{'precision':>11}{'centre, m':>11}{'yaw, deg':>10}")
    for name, each in scores["boxes"].items():
        errors = f"{each['centre_error_m']:11.2f}{each['yaw_error_deg']:10.1f}" if each["recall_percent"] else ""
        print(f"{name:16}{each['true']:6}{each['recall_percent']:8.1f}{each['precision_percent']:11.1f}{errors}")
    print(f"\nOver {scores['sweeps']} sweeps; {scores['sweeps_without_truth']} more had no boxes.")


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(evaluate)
