"""What a result's summary tells about it: its recording, its classes and its LiDARs."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from lidar_perception.core.class_map import OwnClass
from lidar_perception.core.documents import read_document, suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.io.outputs import POINTS_TOPIC
from lidar_perception.io.topic_names import matching_topic


class Lidar(BaseModel):
    """One LiDAR of a result. `lidar_topic` is its topic in the recording."""

    model_config = ConfigDict(frozen=True)

    lidar_topic: str | None = None
    points_topic: str = POINTS_TOPIC
    frame: str = ""

    @property
    def name(self) -> str:
        """The name that tells a recording's LiDARs apart, as `topic_for` takes it. It is empty for the first."""
        return "" if self.points_topic == POINTS_TOPIC else self.lidar_topic or ""


class About(BaseModel):
    """The part of summary.json that is needed here. `folder` is the one that holds it."""

    folder: Path | None = None
    recording: str = ""
    lidar_topic: str | None = None
    own_classes: tuple[OwnClass, ...] = ()
    lidars: tuple[Lidar, ...] = ()

    def each_lidar(self) -> tuple[Lidar, ...]:
        """The LiDARs, of which there is at least one."""
        return self.lidars or (Lidar(lidar_topic=self.lidar_topic),)

    def find_recording(self) -> Path | None:
        """The recording, or None if it is gone. A relative path is also tried from each folder above the result."""
        if not (self.recording and self.folder):
            return None
        places = (start / self.recording for start in (Path(), *self.folder.parents))
        return next((place for place in places if place.exists()), None)


def read_about(bag: Path) -> About:
    """The summary beside a result's bag. A bag without one has our classes and one LiDAR."""
    folder = (bag.parent if bag.is_file() else bag).resolve()
    summary = folder.parent / "summary.json"
    if folder.name != "bag" or not summary.is_file():
        return About()
    return read_document(summary, About).model_copy(update={"folder": folder.parent})


def chosen_lidar(lidars: Sequence[Lidar], wanted: str | None) -> Lidar:
    """The LiDAR with that topic or frame, or without a wish the first."""
    if not wanted:
        return lidars[0]
    by_name = {name: lidar for lidar in reversed(lidars) for name in (lidar.frame, lidar.lidar_topic) if name}
    by_name = {lidar.points_topic: lidar for lidar in reversed(lidars)} | by_name
    if match := matching_topic(wanted, by_name):
        return by_name[match]
    raise InputError(f"The result has no LiDAR {wanted}. {suggestion(wanted, by_name)}")
