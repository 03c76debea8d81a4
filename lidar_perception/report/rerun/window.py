"""Rerun's viewer as a process of ours, which sends no usage data and listens on loopback only."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.io.extras import library

TIMELINE = "sweep"
_LOOPBACK = "127.0.0.1"
# Rerun's only switch for one process is CI. `rerun analytics disable` would change the user's own settings.
_PRIVATE = {"CI": "1", "TELEMETRY_ENABLED": "false"}
_OVERRIDES = "FORCE_RERUN_ANALYTICS", "RERUN_TELEMETRY_ENDPOINT"
_RELAY_MEMORY = "64MiB"
_START_S = 60
_END_S = 5
_POLL_S = 0.1


class WindowClosedError(Exception):
    """The viewer has ended."""


def rerun_sdk() -> Any:
    """The module `rerun`, with its usage data off for this process and for those that it starts."""
    os.environ.update(_PRIVATE)
    os.environ.setdefault("RUST_LOG", "off")  # Closing the viewer would otherwise be logged as an error.
    for name in _OVERRIDES:
        os.environ.pop(name, None)
    return library("rerun", "`view`")


class Window:
    """A running viewer. `stream` takes what it shall show, and `control` is Rerun's remote control for it."""

    def __init__(self, process: subprocess.Popen[bytes], port: int) -> None:
        self._process = process
        rerun = rerun_sdk()
        url = f"rerun+http://{_LOOPBACK}:{port}/relay"
        self.control = rerun.Viewer.connect(url)
        self.stream = rerun.RecordingStream("lidar_perception")
        self.stream.set_log_time_enabled(False)
        self.stream.connect_grpc(url)

    def cursor(self) -> int | None:
        """The sweep that is shown, from 1, or None while the viewer shows something else or is too busy to tell."""
        try:
            with self._unless_closed():
                recordings = self.control.get_state().recordings
        except (ConnectionError, TimeoutError):
            return None
        ours = (each for each in recordings if each.store_id.endswith(self.stream.get_recording_id()))
        return next((each.current_time for each in ours if each.current_timeline == TIMELINE), None)

    def move_cursor(self, sweep: int) -> None:
        """Pause at a sweep, as soon as the viewer has any of our data."""
        deadline_s = time.monotonic() + _START_S
        while self.cursor() is None and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        with suppress(ConnectionError, TimeoutError), self._unless_closed():
            self.control.set_time(TIMELINE, sequence=sweep, play_state="paused")

    def flush(self) -> None:
        """Wait until all is sent, so that nothing piles up on our side."""
        with self._unless_closed():
            self.stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        """Raise a failure again as a WindowClosedError if the viewer has ended, or does so shortly."""
        if self._process.poll() is not None:
            raise WindowClosedError
        try:
            yield
        except Exception as error:  # A lost connection fails in many ways.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_END_S)
                raise WindowClosedError from error
            raise


@contextmanager
def open_window(memory_bytes: int, *, headless: bool = False) -> Iterator[Window]:
    """Start a viewer that keeps about so many bytes, and end it afterwards. The user may close it before."""
    rerun_sdk()
    if not (headless or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("`view` needs a screen, and DISPLAY is not set. Run it on a desktop, or open report.html.")
    with socket.create_server((_LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    viewer = files("rerun_cli") / "rerun"  # The command `rerun` would only start this as its child.
    command = [str(viewer), "--bind", _LOOPBACK, "--port", str(port), "--hide-welcome-screen"]
    command += ["--memory-limit", f"{memory_bytes}B", "--server-memory-limit", _RELAY_MEMORY]
    if headless:
        command.append("--headless")
    with tempfile.TemporaryDirectory(prefix="lidar_perception-") as folder, Path(folder, "log").open("wb") as log:
        # With folders of its own, the viewer neither changes the user's settings nor calls the servers named there.
        environment = os.environ | {"XDG_CONFIG_HOME": folder, "XDG_DATA_HOME": folder}
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            _wait_for_port(process, port)
            window = Window(process, port)
            try:
                yield window
            finally:
                window.stream.disconnect()
        except Exception as error:
            has_failed = process.poll() not in (None, 0, -signal.SIGTERM)
            if has_failed:
                raise InputError(_why_it_failed(Path(log.name))) from error
            if not isinstance(error, WindowClosedError):
                raise
        finally:
            process.kill()
            process.wait()


def _wait_for_port(process: subprocess.Popen[bytes], port: int) -> None:
    deadline_s = time.monotonic() + _START_S
    while process.poll() is None and time.monotonic() < deadline_s:
        with suppress(OSError), socket.create_connection((_LOOPBACK, port), _END_S):
            return
        time.sleep(_POLL_S)
    raise InputError("Rerun's viewer did not start. Check that `rerun` opens a window by itself.")


def _why_it_failed(log: Path) -> str:
    lines = re.sub(r"\x1b\[[\d;]*m", "", log.read_text(errors="replace")).strip().splitlines()
    errors = [line for line in lines if "error" in line.lower()] or lines or ["no message"]
    return (
        f"Rerun's viewer ended with: {errors[-1].strip()[-300:].rstrip('.')}. "
        "It needs a screen, and a graphics driver with Vulkan or OpenGL, such as mesa-vulkan-drivers."
    )
