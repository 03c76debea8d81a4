"""The page of an autolabelled recording."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lidar_perception.core.arrays import Floats
from lidar_perception.core.classes import COLOURS, NAMES
from lidar_perception.offline.autolabel.voting import Labelled
from lidar_perception.report.html import table, write_page
from lidar_perception.report.overlays import HOW_TO_READ, Overlays, from_above, pictures
from lidar_perception.stages.camera.transfer import View


class AutolabelReport:
    """Collects pictures while a recording is labelled, and writes its page. Pass the class as `autolabel`'s `report`.

    The camera pictures wait in `scratch`, which outlasts an interruption.
    """

    def __init__(self, scratch: Path, sweep_count: int, camera_count: int) -> None:
        self._overlays = Overlays(scratch, sweep_count, camera_count)
        self._middle = sweep_count // 2
        self._shown: Labelled | None = None

    def add_views(self, number: int, xyz: Floats, views: Iterable[View]) -> None:
        """Take the cameras' views of the sweep of that number."""
        self._overlays.add(number, xyz, views)

    def add(self, one: Labelled) -> None:
        """Take a labelled sweep. The page shows the last one of the recording's first half."""
        if self._shown is None or one.number <= self._middle:
            self._shown = one

    def write(self, path: Path, summary: Mapping[str, Any]) -> None:
        """Write the page, with the figures of the recording's `summary`."""
        parts = [
            "<div class=pair><div>",
            table(_facts(summary).items()),
            *_messages("Skipped sweeps", summary["skipped"]),
            *_messages("Warnings", summary["warnings"]),
            "<h2>Shares of the labelled points</h2><table>",
            *(_class_row(name, percent) for name, percent in summary["class_percent"].items()),
            "</table></div>",
            *self._from_above(),
            "</div>",
            *self._calibration(),
        ]
        write_page(path, Path(summary["recording"]).name, parts)

    def _from_above(self) -> Iterator[str]:
        if shown := self._shown:
            caption = f"Sweep {shown.number + 1} from above, 80 m wide, x to the right. Pale points have no label."
            yield pictures(caption, from_above(shown.xyz, shown.label))

    def _calibration(self) -> Iterator[str]:
        overlays = self._overlays.all()
        if overlays:
            yield f"<h2>Calibration</h2><small>{HOW_TO_READ}</small>"
        for overlay in overlays:
            yield pictures(f"{overlay['camera']}, sweep {overlay['sweep']}", overlay["range"], overlay["labels"])


def _facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """The rows of the first table, the last of which say how each camera served."""
    percent = summary["labelled_percent"]
    facts = {
        "Sweeps labelled": f"{summary['labelled_sweeps']:,} of {summary['sweeps']:,}",
        "Points labelled": f"{percent['mean']:.1f} %, per sweep {percent['least']:.1f} to {percent['most']:.1f} %",
        "Model": summary["camera_model"] or summary["teacher"] or "none",
    }
    for camera, states in summary["cameras"].items():
        facts[camera] = ", ".join(f"{count:,} {state}" for state, count in states.items())
    return facts


def _messages(title: str, entries: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """A heading, and a table of messages with how often each came."""
    rows = {entry["message"]: f"{entry['count']:,}" for entry in entries}
    yield f"<h2>{title}</h2>"
    yield table(rows.items()) if rows else "None."


def _class_row(name: str, percent: float) -> str:
    colour = COLOURS[NAMES.index(name)].tobytes().hex()
    return f'<tr><td><i style="background:#{colour}"></i>{name}</td><td>{percent:.2f} %</td></tr>'
