"""The entry point. It imports next to nothing, so that it takes charge of Ctrl-C before anything slow is loaded."""

import os
import signal
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import typer

_INTERRUPTED = 128 + signal.SIGINT


def build_app() -> "typer.Typer":
    """The program, with all its commands."""
    from lidar_perception.cli import program

    return program.build_app()


def main() -> None:
    """Run the command that the arguments name. Ctrl-C ends it with the exit code 130, and without a traceback."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))  # There is nothing to clean up yet.
    from lidar_perception.cli import program

    app = program.build_app()
    try:
        signal.signal(signal.SIGINT, usual)
        program.run(app)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
