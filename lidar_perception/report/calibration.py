"""The page of `inspect --overlay`, and the verdicts with which it and `autolabel`'s page begin."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.report.html import write_page
from lidar_perception.report.overlays import HOW_TO_READ, backdrop_of, by_label, by_range, pictures
from lidar_perception.stages.camera.transfer import View

_WORST_FIRST = ("wrong", "unknown", "right")


class CalibrationPage:
    """Shows the points on each camera's image, to judge its calibration by. A bad path is refused at once."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write a page to {path}. Pass an .html file in a folder that exists as --overlay.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Pass --overwrite, or another --overlay.")
        self._path = path
        self._verdicts: list[dict[str, Any]] = []
        self._parts: list[str] = []

    def add(self, camera: dict[str, Any], seen: tuple[Floats, View] | None) -> None:
        """Add a camera as `inspect` describes it, with the points and its view of them if it has one."""
        self._verdicts.append(camera | {"message": camera["verdict"]})
        self._parts.append(f"<h2>{escape(camera['name'])}</h2><p>{escape(camera['message'])}</p>")
        if seen is None:
            return
        xyz, view = seen
        points, place = view.projected
        backdrop = backdrop_of(view)
        self._parts.append(pictures(HOW_TO_READ, by_range(backdrop, place, xyz[points])))
        caption = "The classes that the points take from their pixels. White points take none."
        self._parts.append(pictures(caption, by_label(backdrop, place, view.label)))

    def write(self, title: str) -> None:
        """Write the page, which needs at least one camera."""
        if not self._verdicts:
            raise InputError("No camera gave an image for --overlay. The line `cameras` says why.")
        write_page(self._path, title, [verdict_list(self._verdicts), *self._parts])


def verdict_list(cameras: Iterable[Mapping[str, Any]]) -> str:
    """The markup of each camera's verdict, the wrong ones first."""
    in_order = sorted(cameras, key=lambda camera: _WORST_FIRST.index(camera["calibration"]))
    items = "".join(f"<li class={each['calibration']}>{escape(each['message'])}</li>" for each in in_order)
    return f"<ul id=verdicts>{items}</ul>"
