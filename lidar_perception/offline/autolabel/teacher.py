"""Labels from a network on the points themselves, for recordings without a camera."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import ACCURATE, is_accurate, load_bundle
from lidar_perception.offline.autolabel.workspace import Seen
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmenter
from lidar_perception.stages.segmentation.pillars import NETWORK
from lidar_perception.stages.segmentation.segmenter import TASK


@dataclass(frozen=True)
class TeacherModel:
    """The choice of a teacher, which can be sent to a worker. `path` is a bundle's folder, or `accurate`."""

    path: str
    sha256: str

    @property
    def name(self) -> str:
        """What the summary calls this teacher."""
        return "LiLaNet with PiLaNet" if self.path == ACCURATE else self.path

    def announcement(self) -> str:
        """The line that tells the user which teacher labels."""
        return f"The teacher is {self.name}. Cameras are not used."


def choose_teacher(wanted: str) -> TeacherModel:
    """The teacher that `--teacher-model` names, or else the model `accurate`."""
    if not wanted or is_accurate(wanted):
        path = ACCURATE
        members = [ACCURATE, ""]  # The second is the shipped PiLaNet.
    else:
        path = str(Path(wanted).expanduser().resolve())
        members = [path]
    graphs = (load_bundle(member, task=TASK, default=NETWORK).graph.read_bytes() for member in members)
    return TeacherModel(path, hashlib.sha256(b"".join(graphs)).hexdigest())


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
def _open(model: TeacherModel, settings: Settings) -> Segmenter:
    """The teacher's network, which a worker keeps from one recording to the next."""
    return Segmenter(settings.model_copy(update={"model": model.path}))
