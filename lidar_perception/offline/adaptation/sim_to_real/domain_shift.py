"""`realism compare`: how a simulated recording differs from a real one (Huch, 2024, chapter 5)."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import NAMES
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import Bundle, refuse_non_commercial
from lidar_perception.io.output_folder import output_folder
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.sim_to_real.objects import find_objects
from lidar_perception.offline.evaluation.realism import BAND_NAMES, band_of
from lidar_perception.offline.evaluation.scores import Scores
from lidar_perception.offline.evaluation.truth import TrueLabels, merging
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result
from lidar_perception.stages.health.readings import take_readings
from lidar_perception.stages.segmentation.deep_features import DeepFeatures
from lidar_perception.stages.segmentation.foreign.rangenet import is_wrapped
from lidar_perception.stages.segmentation.stage import bundles_of, chosen_model

REPORT = "report.html"
SUMMARY = "summary.json"
_MOST_SWEEPS = 100
_FEWEST_OBJECT_POINTS = 10
_FEWEST_SECTORS = 4  # For a t-SNE plot.
_PERPLEXITY = 30
_log = logging.getLogger(__name__)


def compare(
    recordings: dict[str, tuple[Path, str | None]],
    out: Path,
    settings: Settings,
    *,
    write_page: Callable[[Path, dict[str, Any], dict[str, Array] | None], None],
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write a report and a summary of how two recordings differ, and return that summary.

    `recordings` has the path and the topic of "simulated" and of "real".
    `write_page` gets the report's path, that summary, and the sectors' places in a t-SNE plot.
    """
    paths = [path for path, _ in recordings.values()]
    with output_folder(out, (REPORT, SUMMARY), overwrite=overwrite, inputs=paths) as folder:
        deep = DeepFeatures(_lilanet(settings))
        summary: dict[str, Any] = {"format_version": 1}
        features = {}
        for name, (path, topic) in recordings.items():
            summary[name], features[name] = _survey(path, topic, settings, deep)
        write_page(folder / REPORT, summary, _embedding(features))
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


class _Statistics:
    """Figures of one recording's scenes, realism and objects, gathered sweep by sweep."""

    def __init__(self) -> None:
        self.sweeps = 0
        self._scene: dict[str, list[float]] = defaultdict(list)
        self._realism_by_band: dict[str, list[float]] = defaultdict(list)
        self._object_sizes: dict[str, list[float]] = defaultdict(list)
        self._points_by_band = np.zeros(len(BAND_NAMES))

    def add(self, result: Result) -> None:
        """Count one more sweep, which must have a return."""
        self.sweeps += 1
        self._add_scene(result)
        self._add_realism(result)
        self._add_objects(result)

    def figures(self) -> dict[str, dict[str, float]]:
        """The summary's tables, rounded."""
        scene = {name: np.mean(values) for name, values in self._scene.items()}
        counts = {"fewest_points": min(self._scene["points"]), "most_points": max(self._scene["points"])}
        points_percent = 100 * self._points_by_band / self._points_by_band.sum()
        realism = self._realism_by_band
        tables = {
            "scene": scene | counts,
            "points_percent_by_range": dict(zip(BAND_NAMES, points_percent, strict=True)),
            "realism_by_range": {band: np.mean(realism[band]) for band in BAND_NAMES if band in realism},
            "objects_per_sweep": {name: len(sizes) / self.sweeps for name, sizes in self._object_sizes.items()},
            "points_per_object": {name: np.mean(sizes) for name, sizes in self._object_sizes.items()},
        }
        return {key: {name: _short(value) for name, value in table.items()} for key, table in tables.items()}

    def _add_scene(self, result: Result) -> None:
        returns = result.xyz[result.sweep.valid]
        range_m = np.linalg.norm(returns, axis=1)
        figures = {
            "points": len(returns),
            "mean_range_m": range_m.mean(),
            "farthest_m": range_m.max(),
            "lowest_z_m": returns[:, 2].min(),
            "highest_z_m": returns[:, 2].max(),
            "mounting_height_m": result.mounting.height_m,
            "image_fill_percent": 100 * result.image.fill,
        }
        noise_m = take_readings(result.image, result.mounting).noise_m
        if (noise_m > 0).any():
            figures["range_noise_mm"] = 1000 * np.median(noise_m[noise_m > 0])
        for name, value in figures.items():
            self._scene[name].append(float(value))
        self._points_by_band += np.bincount(band_of(returns), minlength=len(BAND_NAMES))

    def _add_realism(self, result: Result) -> None:
        if regions := result.realism:
            self._scene["realism"].append(float(regions.score))
            for band, real in zip(band_of(regions.centres), regions.probabilities[:, 0], strict=True):
                self._realism_by_band[BAND_NAMES[band]].append(real)

    def _add_objects(self, result: Result) -> None:
        """Count the points of each object, found by the true labels or else by the model's."""
        sweep = result.sweep
        label = result.classes.kinds[result.label if sweep.label is None else sweep.label]
        for kind, points in find_objects(result.xyz, label * sweep.valid):
            if len(points) >= _FEWEST_OBJECT_POINTS:
                centre = result.xyz[points].mean(axis=0, keepdims=True)
                band = BAND_NAMES[band_of(centre)[0]]
                self._object_sizes[f"{NAMES[kind]}, {band}"].append(len(points))


def _lilanet(settings: Settings) -> Bundle:
    """The LiLaNet that the settings name."""
    bundles = bundles_of(chosen_model(settings))
    if not bundles or is_wrapped(bundles[0].metadata):
        raise InputError(f"{settings.model} is no LiLaNet, whose features are compared here. Leave the model out.")
    if settings.commercial:
        refuse_non_commercial(bundles[0].origin)
    return bundles[0]


def _survey(path: Path, topic: str | None, settings: Settings, deep: DeepFeatures) -> tuple[dict[str, Any], Floats]:
    """A recording's part of the summary, and LiLaNet's features for each sector of its sweeps."""
    statistics = _Statistics()
    features = []
    with (
        open_recording(path, lidar_topic=topic, base_frame=settings.base_frame) as recording,
        Pipeline(settings) as pipeline,
    ):
        truth = TrueLabels(recording, pipeline.classes)
        scores = Scores(merging(pipeline.classes, {}, exact=truth.exact), pipeline.classes)
        sweeps = track(truth.sweeps(), f"Reading {path}", recording.sweep_count)
        for sweep in islice(sweeps, 0, None, math.ceil(recording.sweep_count / _MOST_SWEEPS)):
            if not sweep.valid.any():
                continue
            result = pipeline.process(sweep, recording.motion)
            statistics.add(result)
            features.append(deep.by_sector(sweep, result.image, result.mounting))
            if sweep.label is not None:
                scores.add(result.xyz, result.label, sweep.label)
    if not features:
        raise InputError(f"No sweep of {path} has a return. Check the recording and its topic.")
    miou = scores.points.miou()
    iou = {} if miou is None else {"mean": miou, **scores.points.iou()}
    figures = {
        "recording": str(path),
        "sweeps": statistics.sweeps,
        **statistics.figures(),
        "iou": {name: round(value, 1) for name, value in iou.items()},
    }
    return figures, np.concatenate(features)


def _embedding(features: dict[str, Floats]) -> dict[str, Array] | None:
    """Each recording's sectors as points of one t-SNE plot, or None if that cannot be made."""
    try:
        from sklearn.manifold import TSNE
    except ImportError:
        _log.warning('The t-SNE plot is left out. For it, `pip install ".[compare]"` in the checkout.')
        return None
    together = np.concatenate(list(features.values()))
    if len(together) < _FEWEST_SECTORS:
        return None
    perplexity = min(_PERPLEXITY, (len(together) - 1) / 3)
    places = TSNE(perplexity=perplexity, random_state=0).fit_transform(together)
    ends = np.cumsum([len(each) for each in features.values()])
    return dict(zip(features, np.split(places, ends[:-1]), strict=True))


def _short(value: Any) -> float:
    """The value with two decimals, or with none from 100 on."""
    return round(float(value)) if abs(value) >= 100 else round(float(value), 2)
