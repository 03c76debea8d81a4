"""Some of the cameras' views of a recording, kept on disk until their sweeps have their final labels."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats, Ints
from lidar_perception.io.output_folder import replacing
from lidar_perception.report.overlays import backdrop_of
from lidar_perception.stages.camera.transfer import View

_MOST_PARTS = 4
_MOST_VIEWS = 12
_LONGEST_NAME = 180  # In hexadecimal digits, so that a camera's name fits into a file's.


class KeptView(NamedTuple):
    """A camera's image, and the points of a sweep that fall into it, the farthest first."""

    camera: str
    number: int
    backdrop: Array
    points: Ints
    place: Floats
    xyz: Floats


class KeptViews:
    """Keeps each camera's first view in each of a few equal parts of the recording, as files in `folder`."""

    def __init__(self, folder: Path, sweeps: int, cameras: int) -> None:
        self._folder = folder / "views"  # Apart from the many checkpoints, they are quickly found.
        self._folder.mkdir(exist_ok=True)
        self._sweeps = max(sweeps, 1)
        self._parts = int(np.clip(_MOST_VIEWS // max(cameras, 1), 1, _MOST_PARTS))

    def add(self, number: int, xyz: Floats, views: Iterable[View]) -> None:
        """Keep those views of the sweep of that number whose camera has none yet in this part."""
        part = number * self._parts // self._sweeps
        for view in views:
            camera = view.name.encode().hex()[-_LONGEST_NAME:]
            if any(self._folder.glob(f"view-{part}-{camera}-*")):
                continue
            points, place = view.projected
            order = np.argsort(-np.linalg.norm(xyz[points], axis=1), kind="stable")
            kept = KeptView(view.name, number, backdrop_of(view), points[order], place[order], xyz[points[order]])
            with replacing(self._folder / f"view-{part}-{camera}-{number}") as scratch, scratch.open("wb") as file:
                np.savez(file, **kept._asdict())

    def of(self, number: int | None = None) -> Iterator[KeptView]:
        """The views that were kept of the sweep of that number, or else of all."""
        for file in sorted(self._folder.glob("view-*" if number is None else f"view-*-{number}")):
            with np.load(file) as stored:
                camera, sweep, *arrays = (stored[name] for name in KeptView._fields)
            yield KeptView(camera.item(), sweep.item(), *arrays)
