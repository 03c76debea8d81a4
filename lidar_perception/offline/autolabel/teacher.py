"""Labels from a network on the points themselves, for recordings without a camera."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import ACCURATE, is_accurate, is_open, refuse_non_commercial
from lidar_perception.offline.autolabel.workspace import Seen
from lidar_perception.offline.provenance import SHIPPED_TEACHER
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation.stage import (
    AnySegmenter,
    bundles_of,
    chosen_model,
    open_segmenter,
    origins_of,
)


@dataclass(frozen=True)
class TeacherModel:
    """The choice of a teacher, which can be sent to a worker. `path` is a value of the setting `model`."""

    path: str
    sha256: str

    @property
    def name(self) -> str:
        """What the summary calls this teacher."""
        return SHIPPED_TEACHER if self.path == ACCURATE else self.path

    def announcement(self) -> str:
        """The line that tells the user which teacher labels."""
        return f"The teacher is {self.name}. Cameras are not used."


def choose_teacher(wanted: str, settings: Settings | None = None) -> TeacherModel:
    """The teacher that `--teacher-model` names, or else `accurate`. With `commercial`, that is the settings' model."""
    settings = settings or Settings()
    wanted = wanted or (chosen_model(settings) if settings.commercial else ACCURATE)
    is_shipped = is_accurate(wanted) or is_open(wanted)
    path = wanted if is_shipped else str(Path(wanted).expanduser().resolve())
    for origin in origins_of(path):
        if settings.commercial:
            refuse_non_commercial(origin)
    files = [bundle.graph for bundle in bundles_of(path)] or [Path(path)]
    return TeacherModel(path, hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest())


class Teacher:
    """A LiDAR network that labels sweeps. A model's own classes come out as the classes of ours that hold them."""

    def __init__(self, model: TeacherModel, settings: Settings) -> None:
        self._segmenter = _open(model, settings)
        self._settings = settings.segmentation.model_copy(update={"caution": 0.0})

    def look(self, prepared: PreparedSweep) -> Seen:
        """The likeliest class of each point, never one of its parents for caution's sake."""
        found = self._segmenter.segment(prepared.sweep, prepared.image, prepared.mounting, self._settings)
        return Seen(found.classes.kinds[found.label], found.confidence, [])


@lru_cache(maxsize=1)
def _open(model: TeacherModel, settings: Settings) -> AnySegmenter:
    """The teacher's network, which a worker keeps from one recording to the next."""
    return open_segmenter(settings.model_copy(update={"model": model.path}))
