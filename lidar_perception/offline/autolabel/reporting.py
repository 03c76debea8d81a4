"""What the autolabeler hands to a report. The shells supply one, from `lidar_perception.report`."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

from lidar_perception.core.arrays import Floats
from lidar_perception.offline.autolabel.voting import Labelled
from lidar_perception.stages.camera.transfer import View


class Report(Protocol):
    """A page that is filled while a recording is labelled."""

    def add_views(self, number: int, xyz: Floats, views: Iterable[View]) -> None:
        """Take what each camera saw of a sweep. A resumed job does not repeat this."""

    def add(self, one: Labelled) -> None:
        """Take a sweep with its final labels."""

    def write(self, path: Path, summary: Mapping[str, Any]) -> None:
        """Write the page, given the content of summary.json."""


# Takes a scratch folder and the numbers of sweeps and cameras. It is pickled for workers, so pass a module's class.
NewReport = Callable[[Path, int, int], Report]
