"""The page of `inspect --overlay`."""

from pathlib import Path

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.report.html import write_page
from lidar_perception.report.overlays import HOW_TO_READ, overlay, pictures
from lidar_perception.stages.camera.transfer import View


class CalibrationPage:
    """Shows the points on each camera's image, to judge its calibration by. A bad path is refused at once."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write a page to {path}. Pass an .html file in a folder that exists as --overlay.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Pass --overwrite, or another --overlay.")
        self._path = path
        self._figures: list[str] = []

    def add(self, xyz: Floats, view: View, verdict: str) -> None:
        """Add one camera's view of the points, with the `verdict` on it as the caption."""
        self._figures.append(pictures(verdict, *overlay(view, xyz).values()))

    def write(self, title: str) -> None:
        """Write the page, which needs at least one view."""
        if not self._figures:
            raise InputError("No camera gave an image for --overlay. The line `cameras` says why.")
        write_page(self._path, title, [f"<small>{HOW_TO_READ}</small>", *self._figures])
