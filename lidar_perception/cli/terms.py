"""Telling the user under which terms a new model stands."""

from pathlib import Path

import typer


def print_terms(folder: Path) -> None:
    """Print the terms of use of the bundle in `folder` to the standard error, if it has any."""
    from lidar_perception.inference.bundle import read_bundle

    if terms := read_bundle(folder).metadata.terms:
        typer.echo(f"Terms of {folder}: {terms}", err=True)
