"""One recording's share of a job, and how it ended."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lidar_perception import __version__
from lidar_perception.core.settings import Settings
from lidar_perception.io.datasets.finding import is_data_set
from lidar_perception.offline.autolabel.camera_model import CameraModel
from lidar_perception.offline.autolabel.options import AutolabelOptions
from lidar_perception.offline.autolabel.reporting import NewReport
from lidar_perception.offline.autolabel.teacher import TeacherModel

BAG = "bag"
KITTI = "semantickitti"
REPORT = "report.html"
SUMMARY = "summary.json"
RESULT_ENTRIES = (BAG, KITTI, REPORT, SUMMARY)
_SAMPLED_FILES = 16
_SAMPLED_BYTES = 2**16  # At the start and at the end of each.
_NEWER_OPTIONS = ("odom_topic", "units", "bin_width", "spread_m")


@dataclass(frozen=True)
class Outcome:
    """How a recording ended: with the content of its summary.json, or with an `error` that says why it failed."""

    recording: Path
    folder: Path
    status: Literal["labelled", "already done", "failed"]
    error: str = ""
    summary: dict[str, Any] | None = None


@dataclass(frozen=True)
class Task:
    """All that a worker needs for one recording. Paths are absolute, so any machine that shares them can do it."""

    recording: Path
    folder: Path
    options: AutolabelOptions
    settings: Settings
    model: CameraModel | TeacherModel
    overwrite: bool
    report: NewReport | None = None

    @property
    def boxes(self) -> Path | None:
        """This recording's file of boxes, if there is one."""
        return Path(self.options.boxes.replace("{name}", self.folder.name)) if self.options.boxes else None

    @property
    def workspace(self) -> Path:
        """The folder that holds the checkpoints until the result is complete."""
        return self.folder / ".unfinished"

    def failed(self, error: str) -> Outcome:
        """The outcome of this task, had it failed with that message."""
        return Outcome(self.recording, self.folder, "failed", error)

    def fingerprint(self) -> str:
        """A hash of all that the result depends on. It survives copying, and reads only samples of large files."""
        choices = [__version__, self._deciding_settings(), self._deciding_options(), self.model.sha256]
        digest = hashlib.sha256(json.dumps(choices).encode())
        if self.boxes:
            digest.update(self.boxes.name.encode() if is_data_set(self.boxes) else self.boxes.read_bytes())
        for sample in _samples(self.recording):
            digest.update(sample)
        return digest.hexdigest()

    def _deciding_settings(self) -> dict[str, Any]:
        """The settings that change labels. Newer ones count only off their default, so earlier results stay done."""
        settings = self.settings.model_dump(
            include={"base_frame", "deskew", "camera", "sensor"},
            exclude={"camera": {"model", "check_calibration", "reduce"}},
        )
        if not self.settings.camera.reduce:
            settings["camera"]["reduce"] = False
        if not self.settings.odometry.enabled:
            settings["odometry"] = False
        return settings

    def _deciding_options(self) -> dict[str, Any]:
        """The options that name no file. Newer ones count only once set, so earlier results stay done."""
        unset = {name for name in _NEWER_OPTIONS if not getattr(self.options, name)}
        return self.options.model_dump(exclude={"boxes", "camera_model", "teacher_model"} | unset)


def _samples(recording: Path) -> Iterator[bytes]:
    """The sizes of a recording's files, and then both ends of the first few."""
    entries = [recording]
    if not recording.is_file():
        entries = [*sorted(recording.glob("[!.]*")), *sorted(recording.glob("[!.]*/*"))]
    files = [entry for entry in entries if entry.is_file()]
    yield repr([file.stat().st_size for file in files]).encode()
    for file in files[:_SAMPLED_FILES]:
        with file.open("rb") as stream:
            for start in (0, max(file.stat().st_size - _SAMPLED_BYTES, 0)):
                stream.seek(start)
                yield stream.read(_SAMPLED_BYTES)
