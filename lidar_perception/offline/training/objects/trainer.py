"""A whole training run of the object classifier, from a recipe to a bundle."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import ObjectSettings, Settings
from lidar_perception.inference.bundle import Metadata, write_metadata
from lidar_perception.io.extras import library
from lidar_perception.offline.autolabel.boxes import Box
from lidar_perception.offline.evaluation.objects import BoxScores
from lidar_perception.offline.provenance import inheriting
from lidar_perception.offline.training.objects.examples import Examples, examples_of, joined
from lidar_perception.offline.training.objects.fitting import fit
from lidar_perception.offline.training.objects.lessons import Lesson, is_boxed, lessons_of
from lidar_perception.offline.training.objects.recipe import DataSet, Recipe
from lidar_perception.stages.objects import Tracker, features
from lidar_perception.stages.objects.classifier import CLASS_NAMES, TASK, Classifier

_LOG = logging.getLogger(__name__)
# The pipeline only has to deliver labelled obstacles.
SETTINGS = Settings.model_validate(
    {"realism": {"enabled": False}, "map": {"enabled": False}, "objects": {"classifier": False}}
)


def train_bundle(recipe: Recipe, folder: Path, command: str) -> dict[str, Any]:
    """Train by a recipe, write the bundle into `folder`, and return its scores by recording."""
    _check(recipe)
    classifier = fit(_examples(recipe), recipe.epochs, recipe.seed)
    scores = {
        Path(path).name: score(classifier, lessons_of(Path(path), data_set, SETTINGS), data_set)
        for data_set in recipe.validation
        for path in data_set.recordings
    }
    classifier.write_weights(folder)
    metadata = Metadata(
        task=TASK,
        classes=CLASS_NAMES,
        input={"version": features.VERSION},
        data=recipe.sources,
        terms=recipe.terms,
        command=command,
        scores=scores,
    )
    trained = [Path(path) for data_set in recipe.train for path in data_set.recordings]
    write_metadata(folder, inheriting(metadata, trained))
    return scores


def score(classifier: Classifier | None, lessons: Iterable[Lesson], data_set: DataSet) -> dict[str, Any]:
    """Each class's recall and precision, for the objects that a tracker with this classifier publishes."""
    tracker = Tracker(classifier)
    scores = BoxScores()
    for lesson in lessons:
        objects = tracker.track(lesson.view, ObjectSettings())
        rows = np.column_stack([objects.centre, objects.size, objects.yaw]).tolist()
        found = [Box(label, *row) for label, row in zip(objects.label.tolist(), rows, strict=True)]
        scores.add(lesson.sweep, _where_boxed(found, data_set), _where_boxed(lesson.boxes or [], data_set))
    return {
        name: {key: round(values[key], 1) for key in ("true", "recall_percent", "precision_percent")}
        for name, values in scores.summary().items()
    }


def _where_boxed(boxes: list[Box], data_set: DataSet) -> list[Box]:
    return [box for box in boxes if is_boxed(np.array([[box.x, box.y]]), data_set)[0]]


def _check(recipe: Recipe) -> None:
    """Refuse now what would otherwise fail only after minutes of work."""
    library("sklearn.neural_network", "Training the object classifier")
    for path in recipe.recordings():
        if not Path(path).exists():
            raise InputError(f"The recipe names {path}, which does not exist. Its paths count from the current folder.")
    trained = {Path(path).resolve() for data_set in recipe.train for path in data_set.recordings}
    for path in (path for data_set in recipe.validation for path in data_set.recordings):
        if Path(path).resolve() in trained:
            raise InputError(f"The recipe has {path} in both train and validation. Keep it in one of them.")
        if not Path(f"{Path(path)}.boxes.csv").is_file():
            raise InputError(f"{path} is for validation, but has no boxes. Put them into {Path(path)}.boxes.csv.")


def _examples(recipe: Recipe) -> Examples:
    """The examples of all recordings to train on."""
    random = np.random.default_rng(recipe.seed)
    found = []
    for data_set in recipe.train:
        for path in data_set.recordings:
            found.append(joined(examples_of(lessons_of(Path(path), data_set, SETTINGS), data_set.every, random)))
            _LOG.info("%s gives %d examples.", path, len(found[-1].of_class))
    return joined(found)
