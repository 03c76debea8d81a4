"""The report of `run`: one HTML file that holds its data, style and scripts, and so needs no network."""

import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import LIDAR_CLASSES
from lidar_perception.offline.events import events_of, in_words, lidar_in
from lidar_perception.offline.timeline import SweepRecord, sweep_record
from lidar_perception.report.colours import page_colours
from lidar_perception.report.frames import STEPS_PER_M
from lidar_perception.report.samples import ChosenSweeps, Frame, SampleSweeps
from lidar_perception.report.timeline import Curves
from lidar_perception.result import Result

_MOST_BYTES = 2_900_000
_SCRIPTS = [
    *("data", "colours", "layers", "camera", "webgl", "software", "objects", "scene"),
    *("strips", "panels", "timeline", "main"),
]


class RunReport:
    """Collects a run's results, and writes its page: a timeline of all sweeps, and some of them in 3D.

    Those are the `chosen` ones, or else the worst and an even spread, as many as fit into 3 MB.
    """

    def __init__(self, sweep_count: int, chosen: Sequence[range] | None = None) -> None:
        self._samples = ChosenSweeps(chosen, sweep_count) if chosen else SampleSweeps(sweep_count, _MOST_BYTES)
        self._curves = Curves()
        self._seen = 0
        self._classes = OUR_CLASSES

    def add(self, result: Result, record: SweepRecord | None = None) -> None:
        """Take the next sweep's result, with its record in the timeline if that is at hand."""
        record = record or sweep_record(result, self._seen)
        self._samples.add(result, record)
        self._curves.add(record)
        self._seen += 1
        self._classes = result.classes

    def write(self, path: Path, summary: dict[str, Any]) -> None:
        """Write the page, with the run's `summary`. Samples are dropped until it is small enough."""
        classes = self._classes
        always_shown = [each.name for each in classes.own] or LIDAR_CLASSES
        shown = {*always_shown, *summary["class_percent"]}
        content = {
            "summary": {key: value for key, value in summary.items() if key not in ("faults", "events")},
            "notes": [_note(warning, summary) for warning in summary["warnings"]],
            "curves": self._curves.content(),
            "classes": [(label, name) for label, name in classes.names.items() if name in shown],
            "names": classes.names,
            "colours": page_colours(classes)[: max(classes.names) + 1].tolist(),
            "stepsPerMetre": STEPS_PER_M,
            "chosen": isinstance(self._samples, ChosenSweeps),
        }
        frames = self._samples.frames()
        page = _page(content, frames, summary)
        while len(page) > _MOST_BYTES and frames and isinstance(self._samples, SampleSweeps):
            frames = self._samples.frames(len(frames) - 1)
            page = _page(content, frames, summary)
        path.write_bytes(page)


def _note(warning: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    """A warning of the summary, with its kind and its sweeps if it has any."""
    for event, _ in events_of(warning["message"], summary):
        return warning | {"kind": event["kind"], "sweeps": event["sweeps"], "when": in_words(event["sweeps"])}
    return warning | {"kind": "warning", "sweeps": [], "when": ""}


def _page(content: dict[str, Any], frames: list[Frame], summary: dict[str, Any]) -> bytes:
    """The template, filled with the style, the scripts, and the content and frames as JSON."""

    def text(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    def with_topic(frame: Frame) -> Frame:
        return frame | {"topic": lidar_in(summary, frame["record"]["lidar"], frame["record"]["frame"])["lidar_topic"]}

    script = "\n".join(['"use strict";', *(text(f"viewer/{name}.js") for name in _SCRIPTS)])
    data = json.dumps(content | {"frames": [with_topic(frame) for frame in frames]}, separators=(",", ":"))
    data = data.replace("<", "\\u003c")  # No name can end the script element.
    return Template(text("report.html")).substitute(style=text("report.css"), script=script, data=data).encode()
