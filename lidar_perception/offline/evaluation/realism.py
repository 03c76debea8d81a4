"""The realism of whole recordings: on average, by sweep, and by place around the sensor."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.io.source import Recording
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.realism import RealismScorer, Regions
from lidar_perception.stages.realism.regions import CATEGORIES

# A place is one band of range in one sector of azimuth.
BAND_EDGES_M = 10, 20, 40
BAND_NAMES = "0-10 m", "10-20 m", "20-40 m", "40+ m"
MAP_SECTOR_DEG = 15
_SECTORS = 360 // MAP_SECTOR_DEG


@dataclass(frozen=True)
class RecordingScore:
    """A recording's realism, as means over its sweeps that have returns."""

    recording: str
    sweeps: int
    real: float
    syn: float
    misc: float
    anomaly: float
    least_real: str  # The place with the lowest score, in words.
    real_by_place: list[list[float | None]]  # By band, and then by sector from -180°. None marks an empty place.
    real_by_sweep: list[float]


def band_of(xyz: Floats) -> Array:
    """For each point, the index of its band in `BAND_NAMES`."""
    return np.asarray(np.digitize(np.linalg.norm(xyz, axis=1), BAND_EDGES_M))


def rank_recordings(paths: Sequence[Path], settings: Settings, lidar_topic: str | None = None) -> list[RecordingScore]:
    """Each recording's score, with the most real first."""
    scores = []
    with closing(RealismScorer(settings)) as scorer:
        for path in paths:
            with open_recording(path, lidar_topic=lidar_topic, base_frame=settings.base_frame) as recording:
                scores.append(_summarise(path, map(scorer.score, deskewed_clouds(recording, settings))))
    return sorted(scores, key=lambda score: -score.real)


def deskewed_clouds(recording: Recording, settings: Settings, every: int = 1) -> Iterator[Floats]:
    """The returns of every so many sweeps as the realism stage gets them: prepared, and in the sensor's frame.

    The sweeps between are prepared too, since motion and body are learnt from them. Empty sweeps are left out.
    """
    preprocessor = Preprocessor(settings)
    for index, sweep in enumerate(track(recording.sweeps(), recording.path.name, recording.sweep_count)):
        prepared = preprocessor.prepare(sweep, recording.motion)
        if index % every == 0 and prepared.sweep.valid.any():
            yield prepared.xyz_from_sensor().compress(prepared.sweep.valid, axis=0)
    recording.log_warnings()


def _summarise(path: Path, sweeps: Iterable[Regions]) -> RecordingScore:
    names = (*CATEGORIES, "anomaly")
    totals = np.zeros(len(names))
    real_by_sweep = []
    real_sums = np.zeros((len(BAND_NAMES), _SECTORS))
    counts = np.zeros((len(BAND_NAMES), _SECTORS))
    for regions in sweeps:
        totals += (*regions.probabilities.mean(0), regions.anomaly.mean())
        real_by_sweep.append(round(regions.score, 3))
        places = band_of(regions.centres), _sector_of(regions.centres)
        np.add.at(real_sums, places, regions.probabilities[:, 0])
        np.add.at(counts, places, 1)
    if not real_by_sweep:
        raise InputError(f"No sweep of {path} has a return. Check the recording and --lidar-topic.")
    means = (totals / len(real_by_sweep)).round(4).tolist()
    real_by_place = (real_sums / np.maximum(counts, 1)).round(3)
    return RecordingScore(
        recording=str(path),
        sweeps=len(real_by_sweep),
        **dict(zip(names, means, strict=True)),
        least_real=_least_real_place(real_by_place, counts),
        real_by_place=np.where(counts > 0, real_by_place, np.array(None)).tolist(),
        real_by_sweep=real_by_sweep,
    )


def _sector_of(xyz: Floats) -> Array:
    azimuth_deg = np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0]))
    return np.asarray(((azimuth_deg + 180) // MAP_SECTOR_DEG).astype(int) % _SECTORS)


def _least_real_place(real_by_place: Array, counts: Array) -> str:
    """The place with the lowest score, in words. Those with fewer regions than the median are too noisy to count."""
    well_seen = counts >= np.median(counts[counts > 0])
    band, sector = divmod(int(np.where(well_seen, real_by_place, np.inf).argmin()), _SECTORS)
    start_deg = sector * MAP_SECTOR_DEG - 180
    return f"{BAND_NAMES[band]}, {start_deg}° to {start_deg + MAP_SECTOR_DEG}°"
