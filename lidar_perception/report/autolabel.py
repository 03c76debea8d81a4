"""The page of an autolabelled recording."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import NAMES
from lidar_perception.offline.autolabel.voting import Labelled
from lidar_perception.report.calibration import verdict_list
from lidar_perception.report.colours import page_colours
from lidar_perception.report.html import table, write_page
from lidar_perception.report.kept_views import KeptView, KeptViews
from lidar_perception.report.overlays import HOW_TO_READ, by_label, by_range, from_above, pictures
from lidar_perception.stages.camera.transfer import View

_FROM_ABOVE_PX = 1500


class AutolabelReport:
    """Collects pictures while a recording is labelled, and writes its page. Pass the class as `autolabel`'s `report`.

    The cameras' images wait in `scratch`, which outlasts an interruption, until their sweeps' labels are saved.
    """

    def __init__(self, scratch: Path, sweep_count: int, camera_count: int) -> None:
        self._views = KeptViews(scratch, sweep_count, camera_count)
        self._middle = sweep_count // 2
        self._shown: Labelled | None = None
        self._saved: list[str] = []

    def add_views(self, number: int, xyz: Floats, views: Iterable[View]) -> None:
        """Take the cameras' views of the sweep of that number."""
        self._views.add(number, xyz, views)

    def add(self, one: Labelled) -> None:
        """Take a sweep as it is saved. The last one of the recording's first half is also shown from above."""
        if self._shown is None or one.number <= self._middle:
            self._shown = one
        for view in self._views.of(one.number):
            label = one.label[view.points]
            caption = f"{_named(view)}: {_share(label)} of the points in its view have a label. White points have none."
            self._saved.append(pictures(caption, by_label(view.backdrop, view.place, label)))

    def write(self, path: Path, summary: Mapping[str, Any]) -> None:
        """Write the page, with the figures of the recording's `summary`."""
        parts = [
            verdict_list(summary["calibration"]),
            "<div class=pair><div>",
            table(_facts(summary).items()),
            *_messages("Skipped sweeps", summary["skipped"]),
            *_messages("Warnings", summary["warnings"]),
            "</div><div><h2>Shares of the labelled points</h2><table>",
            *(_class_row(name, percent) for name, percent in summary["class_percent"].items()),
            "</table></div></div>",
            "<h2>The saved labels</h2><p>These sweeps are samples, as they stand in the bag.</p><div id=saved>",
            *self._saved,
            *self._from_above(),
            "</div>",
            *self._calibration(),
        ]
        write_page(path, Path(summary["recording"]).name, parts)

    def _from_above(self) -> Iterator[str]:
        if shown := self._shown:
            caption = (
                f"Sweep {shown.number + 1} from above, 80 m wide, x to the right: "
                f"{_share(shown.label[shown.sweep.valid])} of its points have a label. Pale points have none."
            )
            yield pictures(caption, from_above(shown.xyz, shown.label, _FROM_ABOVE_PX))

    def _calibration(self) -> list[str]:
        figures = [pictures(_named(view), by_range(view.backdrop, view.place, view.xyz)) for view in self._views.of()]
        if not figures:
            return []
        return [f"<h2>Calibration</h2><p>{HOW_TO_READ}</p><div class=pair>", *figures, "</div>"]


def _named(view: KeptView) -> str:
    return f"{view.camera}, sweep {view.number + 1}"


def _share(label: Bytes) -> str:
    return f"{100 * np.count_nonzero(label) / max(len(label), 1):.0f} %"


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
    colour = page_colours(OUR_CLASSES)[NAMES.index(name)].tobytes().hex()
    return f'<tr><td><i style="background:#{colour}"></i>{name}</td><td>{percent:.2f} %</td></tr>'
