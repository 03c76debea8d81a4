"""The command `wrap`, which makes a bundle of another project's range-image network."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.options import Out, Overwrite
from lidar_perception.core.errors import InputError


def wrap(
    network: Annotated[Path, typer.Argument(help="The network's ONNX file.")],
    arch_cfg: Annotated[Path, typer.Argument(help="Its YAML file with dataset.sensor, such as arch_cfg.yaml.")],
    data_cfg: Annotated[Path, typer.Argument(help="Its YAML file with the labels, such as data_cfg.yaml.")],
    out: Out,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="CLASS=KIND", help="The class of ours that holds one; repeatable.")
    ] = None,
    terms: Annotated[str | None, typer.Option(help="The network's terms of use.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a bundle of an ONNX network of the RangeNet++ convention, such as SalsaNext or CENet."""
    from lidar_perception.offline.wrapping import job

    kinds = dict(map(_class_and_kind, kind or ()))
    command = shlex.join(["lidar-perception", *sys.argv[1:]])
    metadata = job.wrap(
        network, arch_cfg, data_cfg, out, kinds=kinds, terms=terms, command=command, overwrite=overwrite
    )
    print("Classes:", ", ".join(f"{each.name} ({each.kind})" for each in metadata.own_classes))
    print("Terms:", metadata.terms or "none. State them with --terms.")
    print(f"Wrote {out}. Use it with --model.")


def _class_and_kind(text: str) -> tuple[str, str]:
    name, _, kind = text.partition("=")
    if not (name and kind):
        raise InputError(f"--kind {text} lacks a class or its kind. Write both, as in --kind cone=static_obstacle.")
    return name, kind


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(wrap)
