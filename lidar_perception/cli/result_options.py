"""Options of the commands that read a result."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

Result = Annotated[Path, typer.Argument(help="A result folder of `run` or `autolabel`, or its bag.")]
Recording = Annotated[
    Path | None, typer.Option("--recording", help="The result's recording, for the cameras, if it has moved.")
]
Lidar = Annotated[
    str | None, typer.Option("--lidar-topic", help="The topic or frame of the LiDAR, if it is not the first.")
]


def quoted(path: Path) -> str:
    """A path as it has to be typed in a shell."""
    return shlex.quote(str(path))
