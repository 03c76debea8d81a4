"""The `compare` command."""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lidar_perception.cli import options, result_options

if TYPE_CHECKING:
    from lidar_perception.report.compare import Table

_PAGE = "comparison.html"
_FIGURES = "comparison.json"


def compare(
    a: result_options.Result,
    b: Annotated[Path, typer.Argument(help="Another result of the same recording.")],
    truth: Annotated[
        Path | None, typer.Option(help="Labelled clouds, a SemanticKITTI sequence, or what `review import` wrote.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the page; otherwise a temporary one.")] = None,
    lidar_topic: result_options.Lidar = None,
    truth_topic: Annotated[str | None, typer.Option(help="The truth's cloud topic, if there are several.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show where two results differ, by class and by sweep. With a truth, say which is better."""
    from lidar_perception.io.output_folder import output_folder, refuse_existing
    from lidar_perception.offline.review import comparison
    from lidar_perception.report.compare import class_table, findings, sweep_table, write_comparison

    if out:
        refuse_existing(out, (_FIGURES, _PAGE), overwrite=overwrite)
    found = comparison.compare(a, b, truth, lidar_topic=lidar_topic, truth_topic=truth_topic)
    summary = found.summary()
    if out is None and not as_json:
        out = Path(tempfile.mkdtemp(prefix="lidar_perception-comparison-"))
    if out:
        with output_folder(out, (_FIGURES, _PAGE), overwrite=overwrite) as folder:
            (folder / _FIGURES).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
            write_comparison(folder / _PAGE, found, a, b)
    if as_json or out is None:
        print(json.dumps(summary))
        return
    print(f"A is {a}, and B is {b}.")
    _print_table(class_table(summary))
    _print_table(sweep_table(summary))
    print("", *findings(summary), sep="\n")
    print(f"\nSide by side: {out.resolve() / _PAGE} (open it in a browser)")


def _print_table(table: "Table") -> None:
    if not table.rows:
        return
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    print()
    for name, *cells in (table.header, *table.rows):
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(compare)
