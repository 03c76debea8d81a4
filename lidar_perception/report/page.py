"""The report of `run`: one HTML file that holds its data, style and scripts, and so needs no network."""

import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import LIDAR_CLASSES
from lidar_perception.offline.timeline import SweepRecord
from lidar_perception.report.frames import STEPS_PER_M, pack_frame
from lidar_perception.result import Result

_MOST_FRAMES = 20
_MOST_BYTES = 2_900_000
_SCRIPTS = "data", "colours", "layers", "camera", "webgl", "software", "scene", "strips", "panels", "main"


class RunReport:
    """Collects a run's results, and writes its page. It keeps as many sweeps as fit into 3 MB, spread evenly."""

    def __init__(self, sweep_count: int) -> None:
        self._sweep_count = sweep_count
        self._wanted = {0}  # The numbers of the sweeps to keep.
        self._frames: list[dict[str, Any]] = []
        self._seen = 0
        self._classes = OUR_CLASSES

    def add(self, result: Result, record: SweepRecord | None = None) -> None:
        """Take the next sweep's result, with its record in the timeline."""
        if self._seen in self._wanted:
            self._frames.append(pack_frame(result, record.number if record else self._seen))
        if self._seen == 0:  # Packing takes time, so the first frame's size decides how many more are packed.
            fitting = min(_MOST_BYTES // len(self._frames[0]["data"]) + 1, _MOST_FRAMES)
            self._wanted = set(_spread(fitting, over=self._sweep_count))
        self._seen += 1
        self._classes = result.classes

    def write(self, path: Path, summary: dict[str, Any]) -> None:
        """Write the page, with the run's `summary`. Frames are dropped until it is small enough."""
        classes = self._classes
        always_shown = [each.name for each in classes.own] or LIDAR_CLASSES
        shown = {*always_shown, *summary["class_percent"]}
        content = {
            "summary": {key: value for key, value in summary.items() if key != "faults"},  # Warnings name them.
            "classes": [(label, name) for label, name in classes.names.items() if name in shown],
            "colours": classes.colours[: max(classes.names) + 1].tolist(),
            "stepsPerMetre": STEPS_PER_M,
        }
        for count in range(len(self._frames), -1, -1):
            frames = [self._frames[index] for index in _spread(count, over=len(self._frames))]
            page = _page(content | {"frames": frames})
            if len(page) <= _MOST_BYTES:
                break
        path.write_bytes(page)


def _spread(count: int, *, over: int) -> list[int]:
    """That many indices at even steps, from the first to the last of `over` things."""
    return [int(index) for index in np.linspace(0, over - 1, count).round()]


def _page(content: dict[str, Any]) -> bytes:
    """The template, filled with the style, the scripts and `content` as JSON."""

    def text(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    script = "\n".join(['"use strict";', *(text(f"viewer/{name}.js") for name in _SCRIPTS)])
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")  # No name can end the script element.
    return Template(text("report.html")).substitute(style=text("report.css"), script=script, data=data).encode()
