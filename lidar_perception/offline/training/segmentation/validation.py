"""Scoring a network in training point by point, as `evaluate` does, and calibrating its confidence."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import LEVELS, WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.offline.evaluation.steadiness import CalibrationError
from lidar_perception.offline.evaluation.truth import merging
from lidar_perception.offline.training.segmentation.datasets import open_labelled
from lidar_perception.offline.training.segmentation.recipe import Dataset
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan
from lidar_perception.offline.training.segmentation.targets import leaf_names
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.range_image import RangeImage
from lidar_perception.stages.segmentation import Segmentation
from lidar_perception.stages.segmentation.above import share_of
from lidar_perception.stages.segmentation.familiarity import Familiar, fit_familiar
from lidar_perception.stages.segmentation.segmenter import PointClassifier

FEWEST_FAMILIAR_SCANS = 40
_CALIBRATION_SWEEPS = 50  # Of each data set.
_CALIBRATION_POINTS = 5000  # Of each sweep.
_LOG_TEMPERATURE_BOUNDS = (-3, 3)
_LOG_TEMPERATURE_TOLERANCE = 0.002


class _Trial(NamedTuple):
    """A segmented sweep with its true labels. `scored_as` maps a label to the class that the data set merges it in."""

    result: Segmentation
    image: RangeImage
    truth: Bytes
    scored_as: Bytes


class Examiner:
    """Runs a network on held-out recordings as the vehicle would, with its logits divided by `temperature`."""

    def __init__(self, network: torch.nn.Module, metadata: Metadata, root: Path, temperature: float = 1.0) -> None:
        network.eval()
        device = next(network.parameters()).device

        @torch.no_grad()
        def infer(view: torch.nn.Module, *inputs: Array) -> Array:
            logits = view(*(torch.from_numpy(each).to(device) for each in inputs))
            return np.asarray(logits.cpu().numpy() / temperature)

        infer_above = partial(infer, network.get_submodule("above")) if share_of(metadata) else None
        self._root = root
        self._classifier = PointClassifier(metadata, partial(infer, network), infer_above=infer_above)
        self._classes: ClassMap = self._classifier.classes

    def scores(self, dataset: Dataset, most_sweeps: int | None = None) -> dict[str, Any]:
        """A data set's IoUs and calibration error in percent, from all its sweeps or from about `most_sweeps`."""
        confusion = Confusion(self._classes)
        calibration = CalibrationError()
        for result, _, truth, scored_as in self._trials(dataset, most_sweeps):
            label = scored_as[result.label]
            confusion.add(label, truth)
            known = (truth > 0) & (result.label > 0)
            calibration.add(result.confidence[known], WITHIN[truth[known], label[known]])
        labelled_points = max(int(confusion.counts[:, 1:].sum()), 1)
        parent_points = float(confusion.counts[:, Label.ANYTHING : len(Label)].sum())
        return {
            "miou": _rounded_miou(confusion),
            "iou": {name: round(iou, 1) for name, iou in confusion.iou().items()},
            "miou_by_level": [_rounded_miou(confusion.at_level(level)) for level in range(1, LEVELS.max())],
            "parent_percent": round(100 * parent_points / labelled_points, 1),
            "calibration_error": round(calibration.percent(), 1),
        }

    def temperature(self, datasets: Sequence[Dataset]) -> float:
        """What to divide the logits by, so that the true labels are likeliest (Guo et al., 2017)."""
        rng = np.random.default_rng(0)
        trials = (trial for dataset in datasets for trial in self._trials(dataset, _CALIBRATION_SWEEPS))
        samples = [self._sample(trial, rng) for trial in trials]
        logits, right = (np.concatenate(parts, axis=1) for parts in zip(*samples, strict=True))
        if not logits.size:
            raise InputError("No point of the calibration recordings has a label. Pass labelled ones, or none.")

        def log_loss(log_temperature: float) -> float:
            scaled = logits / np.exp(log_temperature)
            of_right_classes = np.where(right, scaled, -np.inf)
            return float(np.mean(logsumexp(scaled, axis=0) - logsumexp(of_right_classes, axis=0)))

        best = minimize_scalar(log_loss, bounds=_LOG_TEMPERATURE_BOUNDS, options={"xatol": _LOG_TEMPERATURE_TOLERANCE})
        return float(np.exp(best.x))

    def familiar(self, scans: Iterable[Scan]) -> Familiar | None:
        """The distribution of what the network makes of these scans, or None if too few of them have returns."""
        impressions = [*filter(None, (self._classifier.impression(scan.planes[:ALLOWED]) for scan in scans))]
        return fit_familiar(impressions) if len(impressions) >= FEWEST_FAMILIAR_SCANS else None

    def _sample(self, trial: _Trial, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """The logits of some labelled points, and which classes are right for them, both as (class, point)."""
        result, image, truth, scored_as = trial
        leaves = len(leaf_names(self._classes))
        right = WITHIN[scored_as[result.class_ids[:leaves], None], truth]
        usable = np.flatnonzero(right.any(axis=0) & (image.pixel >= 0))
        points = rng.permutation(usable)[:_CALIBRATION_POINTS]
        row, column = np.divmod(image.pixel[points], image.point.shape[1])
        return result.logits.values[:leaves, row, column - result.logits.first], right[:, points]

    def _trials(self, dataset: Dataset, most_sweeps: int | None) -> Iterator[_Trial]:
        """Segment a data set's sweeps, or about `most_sweeps` that are spread evenly over its recordings."""
        merged_into = {one: label for label, others in dataset.merged.items() for one in others}
        paths = dataset.recordings
        if most_sweeps:
            paths = paths[:: math.ceil(len(paths) / most_sweeps)]
        for path in paths:
            with open_labelled(dataset, self._root / path, self._root, self._classes) as labelled:
                stride = max(labelled.total * len(paths) // most_sweeps, 1) if most_sweeps else 1
                scored_as = merging(self._classes, merged_into, exact=labelled.exact)
                preprocessor = Preprocessor()
                sweeps = islice(labelled.sweeps, 0, None, stride)
                for sweep in track(sweeps, f"Scoring {path}", math.ceil(labelled.total / stride)):
                    assert sweep.label is not None
                    prepared = preprocessor.prepare(sweep, labelled.motion)
                    settings = prepared.settings.segmentation
                    result = self._classifier.segment(prepared.sweep, prepared.image, prepared.mounting, settings)
                    yield _Trial(result, prepared.image, scored_as[sweep.label], scored_as)


def _rounded_miou(confusion: Confusion) -> float | None:
    miou = confusion.miou()
    return None if miou is None else round(miou, 1)
