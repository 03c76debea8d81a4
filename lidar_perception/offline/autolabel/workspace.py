"""What an interrupted recording leaves behind, so that no image is segmented twice."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.io.output_folder import replacing
from lidar_perception.stages.camera.verdict import Verdict

_PROGRESS = "progress.json"
_USED_IMAGES = "used-images"
_NAME_DIGITS = 16
_VERDICTS = TypeAdapter(dict[str, Verdict])


class Seen(NamedTuple):
    """What the cameras or the teacher made of one sweep. `cameras` holds each camera's name, state and detail.

    `by_camera` has each camera's own labels and confidences, if several saw the sweep. `verdicts` are on their
    calibration. A checkpoint of an earlier release has neither.
    """

    label: Bytes
    confidence: Floats
    cameras: list[list[str]]
    by_camera: Mapping[str, tuple[Bytes, Floats]] = {}
    verdicts: Mapping[str, Verdict] = {}


class Workspace:
    """One task's checkpoints, a file for each sweep. Those of a task with another fingerprint are deleted."""

    def __init__(self, root: Path, fingerprint: str) -> None:
        self._root = root
        self.folder = checkpoint_folder(root, fingerprint)
        for other in root.glob("*/"):
            if other != self.folder:
                shutil.rmtree(other, ignore_errors=True)
        self.folder.mkdir(parents=True, exist_ok=True)

    def load(self, number: int) -> Seen | None:
        """What was saved for the sweep with this number, or None."""
        try:
            with np.load(self.folder / f"{number}.npz") as stored:
                seen = Seen(stored["label"], stored["confidence"], stored["cameras"].tolist())
                if "verdicts" not in stored:
                    return seen
                labels = zip(stored["own_labels"], stored["own_confidences"], strict=True)
                by_camera = dict(zip(stored["own_names"].tolist(), labels, strict=True))
                return seen._replace(by_camera=by_camera, verdicts=_VERDICTS.validate_json(stored["verdicts"].item()))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):  # Absent, or cut off by a power failure.
            return None

    def save(self, number: int, seen: Seen) -> None:
        """Keep what was seen of a sweep, so that a resumed job finds it."""
        with replacing(self.folder / f"{number}.npz") as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                label=seen.label,
                confidence=seen.confidence,
                cameras=np.array(seen.cameras),
                own_names=np.array(list(seen.by_camera)),
                own_labels=np.array([label for label, _ in seen.by_camera.values()]),
                own_confidences=np.array([confidence for _, confidence in seen.by_camera.values()]),
                verdicts=_VERDICTS.dump_json(dict(seen.verdicts)),
            )

    def note_images(self) -> None:
        """Mark that images were segmented, which makes the workspace worth keeping after a failure."""
        (self.folder / _USED_IMAGES).touch()

    def report_progress(self, done: int, total: int) -> None:
        """Leave the numbers of sweeps where `read_progress` finds them."""
        with replacing(self._root / _PROGRESS) as scratch:
            scratch.write_text(json.dumps([done, total]))


def checkpoint_folder(root: Path, fingerprint: str) -> Path:
    """The folder in the workspace `root` that belongs to the task with this fingerprint."""
    return root / fingerprint[:_NAME_DIGITS]


def used_images(root: Path) -> bool:
    """Whether there is work worth keeping. In a workspace of 0.1.0, only its overlays show that."""
    return any(root.glob(f"*/{_USED_IMAGES}")) or any(root.glob("*/overlay-*"))


def read_progress(root: Path) -> tuple[int, int] | None:
    """The sweeps done and in all, or None before the first. A file serves every kind of worker alike."""
    try:
        done, total = json.loads((root / _PROGRESS).read_text())
    except (OSError, ValueError):
        return None
    return done, total
