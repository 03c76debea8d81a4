"""The program. Each module in `commands/` has a `register(app)` and imports heavy code only when it runs."""

import atexit
import errno
import gc
import importlib
import io
import logging
import pkgutil
import signal
import sys
from typing import NoReturn

import typer

from lidar_perception.cli import commands
from lidar_perception.core.allocator import keep_freed_memory
from lidar_perception.core.errors import OUT_OF_MEMORY, InputError, is_lack_of_memory

_LIDAR_TOPIC = "--lidar-topic"


class EachOnce(logging.Filter):
    """Drops repeated messages. A record's `brief` replaces its text, so that similar records share one line."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether the record says something new."""
        record.msg = getattr(record, "brief", record.getMessage())
        record.args = ()
        is_new = record.msg not in self._said
        self._said.add(record.msg)
        return is_new


def build_app() -> typer.Typer:
    """The program, with the commands of every module in `commands/`."""
    app = typer.Typer(
        help="Semantic labels, Stixels and realism scores for LiDAR recordings.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)  # With a callback, typer always expects a command's name.
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def run(app: typer.Typer) -> None:
    """Run the command that the arguments name. A user's mistake ends in one message and the exit code 2."""
    _set_up_process()
    _set_up_output()
    try:
        app(_with_topics_joined(sys.argv[1:]), prog_name="lidar-perception")
    except Exception as error:
        if _was_interrupted(error):
            raise KeyboardInterrupt from None
        if message := _refusal(error):
            _refuse(message)
        raise


def _was_interrupted(error: BaseException | None) -> bool:
    """Whether an error arose from Ctrl-C, which an import or a compiler may turn into an error of its own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _refusal(error: Exception) -> str:
    """The message for an error that the user can mend, or nothing for a fault of ours."""
    if isinstance(error, InputError):
        return str(error)
    if is_lack_of_memory(error):
        return OUT_OF_MEMORY
    if isinstance(error, ModuleNotFoundError) and error.name == "torch":
        return 'This command needs PyTorch. Install it with `pip install ".[train]"` in the checkout.'
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"Cannot write the result: {error.strerror}. Free some space, or choose another --out."
    if isinstance(error, OSError) and error.filename is not None:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return ""


def _with_topics_joined(arguments: list[str]) -> list[str]:
    """The arguments, where each --lidar-topic also lists those before it. typer keeps only an option's last value."""
    joined = list(arguments)
    earlier = ""
    for place, word in enumerate(arguments):
        if word == "--":
            break
        if word.startswith(f"{_LIDAR_TOPIC}="):
            earlier += word.partition("=")[2]
            joined[place] = f"{_LIDAR_TOPIC}={earlier}"
        elif place and arguments[place - 1] == _LIDAR_TOPIC:
            earlier += word
            joined[place] = earlier
        else:
            continue
        earlier += ","
    return joined


def _set_up_process() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # Lets scratch folders be removed.
    keep_freed_memory()
    atexit.register(gc.freeze)  # Collecting the compiler's objects would delay the exit by a third of a second.


def _set_up_output() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names from a recording may not fit the locale.
    handler = logging.StreamHandler()
    handler.addFilter(EachOnce())
    logging.basicConfig(format="%(message)s", handlers=[handler])
    logging.getLogger("lidar_perception").setLevel(logging.INFO)


def _refuse(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
