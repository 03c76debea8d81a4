"""The doctor's findings as a file that may be passed on."""

import getpass
import os
import re
import socket
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lidar_perception.cli.doctor.finding import Finding
from lidar_perception.core.errors import InputError
from lidar_perception.io.output_folder import replacing

_TITLE = "lidar-perception doctor, report format 1"
_UNFINISHED = "Unfinished: the command was stopped, or crashed, in the next check."
_MESSAGES_KEPT = 40
_STDERR = 2
_CHUNK_BYTES = 1 << 16
_POLL_S = 0.05
_PATH = re.compile(r"(?<![\w<>])(?:~|\.{1,2})?/[^\s'\"`(),:;]+")
_PUBLIC_PATHS = ("/dev/", "/proc/", "/usr/lib/", "/usr/local/cuda")
_LIBRARY = re.compile(r"/(lib[\w+-]+\.so[.\d]*)$")
_IMPERSONAL_NAMES = {"root", "nvidia", "jetson", "orin", "ubuntu", "debian", "ros", "localhost", "cpu", "gpu", "cuda"}


class BugReport:
    """Writes the findings to a file, with the `private` paths and all personal names left out.

    The file is rewritten after each line, so that it also shows how far a crashing driver let the checks come.
    """

    def __init__(self, path: Path, private: Iterable[str | Path], *, overwrite: bool) -> None:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write the report {path}. Name a file in a folder that exists.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Choose another --report, or pass --overwrite.")
        self._path = path
        self._private = [*private]
        self._lines = [_TITLE, ""]

    def recording(self, findings: Iterator[Finding]) -> Iterator[Finding]:
        """Pass the findings on. Each is stored with the libraries' messages that came while it was made."""
        while True:
            said: list[str] = []
            with _copied_stderr(said):
                finding = next(findings, None)
            if finding is None:
                return
            text = "\n    ".join([finding.line(), *said[-_MESSAGES_KEPT:]])
            self._lines.append(anonymous(text, self._private))
            self._write(_UNFINISHED)
            yield finding

    def finish(self, verdict: str) -> None:
        """End the file with the verdict, in the place of the note that it is unfinished."""
        self._write(verdict)

    def _write(self, last_line: str) -> None:
        with replacing(self._path) as scratch:
            scratch.write_text("\n".join([*self._lines, "", last_line, ""]), encoding="utf-8", errors="replace")


def anonymous(text: str, private: Iterable[str | Path] = ()) -> str:
    """The text without paths, and without the names of the user and the host."""
    return _without_names(_without_paths(text, private))


def _without_paths(text: str, private: Iterable[str | Path]) -> str:
    """The text with its paths hidden. The `private` ones go first and whole, since they may hold spaces."""
    places = {*map(str, private), os.path.expanduser("~"), sys.prefix}  # noqa: PTH111 - Path's may raise.
    for place in sorted((each.rstrip("/") for each in places), key=len, reverse=True):
        if place and not any(public.startswith(f"{place}/") for public in _PUBLIC_PATHS):
            text = re.sub(rf"(?<![\w/]){re.escape(place)}(?!\w)", "/path", text)
    return _PATH.sub(_hidden, text)


def _without_names(text: str) -> str:
    host = socket.gethostname()
    names = {host, host.partition(".")[0]}
    with suppress(KeyError, OSError):
        names.add(getpass.getuser())
    for name in sorted(names - _IMPERSONAL_NAMES - {""}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w-]){re.escape(name)}(?![\w-])", "<name>", text)
    return text


def _hidden(found: re.Match[str]) -> str:
    """What stands for a path in the report. The system's own paths stay, and so does a library's file name."""
    path = found[0].rstrip(".")
    if path.startswith(_PUBLIC_PATHS):
        return found[0]
    library = _LIBRARY.search(path)
    kept_name = f"/{library[1]}" if library else ""
    full_stops = found[0][len(path) :]
    return f"<path>{kept_name}{full_stops}"


@contextmanager
def _copied_stderr(said: list[str]) -> Iterator[None]:
    """Add the lines that reach the process's stderr in this block to `said`, and still show them.

    TensorRT explains its failures there, past Python.
    """
    with tempfile.TemporaryFile() as copy:  # A full pipe would block a library that holds the GIL.
        original = os.dup(_STDERR)
        done = threading.Event()
        seen = bytearray()

        def pass_on() -> None:
            while new := os.pread(copy.fileno(), _CHUNK_BYTES, len(seen)):
                seen.extend(new)
                os.write(original, new)

        def follow() -> None:
            while not done.wait(_POLL_S):
                pass_on()

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            os.dup2(copy.fileno(), _STDERR)
            yield
        finally:
            sys.stderr.flush()
            os.dup2(original, _STDERR)
            done.set()
            follower.join()
            pass_on()
            os.close(original)
            said += seen.decode(errors="replace").splitlines()
