"""The realism of whole recordings."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lidar_perception.arrays import Floats
from lidar_perception.errors import InputError
from lidar_perception.geometry.deskew import deskew
from lidar_perception.io.recording import open_recording
from lidar_perception.io.source import Recording
from lidar_perception.progress import track
from lidar_perception.realism.scorer import RealismScorer
from lidar_perception.settings import DeskewSettings, Settings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RecordingScore:
    """Means over the sweeps that have returns."""

    recording: str
    sweeps: int
    real: float
    syn: float
    misc: float
    anomaly: float


def rank_recordings(paths: Sequence[Path], settings: Settings, lidar_topic: str | None = None) -> list[RecordingScore]:
    """The most real comes first."""
    scores = []
    with closing(RealismScorer(settings)) as scorer:
        for path in paths:
            total, sweeps = np.zeros(4), 0
            with open_recording(path, lidar_topic=lidar_topic, base_frame=settings.base_frame) as recording:
                for regions in map(scorer.score, deskewed_clouds(recording, settings.deskew)):
                    total += (*regions.probabilities.mean(0), regions.anomaly.mean())
                    sweeps += 1
            for warning, count in recording.warnings.items():
                _log.warning("%s, %d times: %s", path, count, warning)
            if sweeps == 0:
                raise InputError(f"No sweep of {path} has a return. Check the recording and --lidar-topic.")
            scores.append(RecordingScore(str(path), sweeps, *(total / sweeps).round(4).tolist()))
    return sorted(scores, key=lambda score: -score.real)


def deskewed_clouds(recording: Recording, settings: DeskewSettings, every: int = 1) -> Iterator[Floats]:
    """The returns of each sweep that has any, corrected for motion where the recording allows it."""
    for index, sweep in enumerate(track(recording.sweeps(), recording.path.name, recording.sweep_count)):
        if index % every == 0 and sweep.valid.any():
            yield deskew(sweep, recording.motion, settings).xyz.compress(sweep.valid, 0)
