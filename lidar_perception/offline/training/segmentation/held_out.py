"""Checks on the recordings that training must not see."""

from collections.abc import Sequence
from itertools import combinations, product
from pathlib import Path

import numpy as np

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.errors import InputError
from lidar_perception.offline.training.segmentation.datasets import open_labelled
from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe


def check_held_out(recipe: Recipe, root: Path, classes: ClassMap) -> None:
    """Refuse sweeps that serve two purposes, and held-out recordings without labels, before any training is done."""
    uses = {
        "training": recipe.train,
        "validation": tuple(recipe.validation.values()),
        "calibration": recipe.calibration,
    }
    for first, second in combinations(uses, 2):
        if shared := _in_both(uses[first], uses[second], root):
            raise InputError(f"{min(shared)} is used for both {first} and {second}. Give each its own recordings.")
    for dataset in (*uses["validation"], *uses["calibration"]):
        for path in dataset.recordings:
            with open_labelled(dataset, root / path, root, classes) as labelled:
                if next(labelled.sweeps, None) is None:
                    raise InputError(f"{root / path} has no sweep in the range {dataset.sweeps}. Correct `sweeps`.")


def _in_both(these: Sequence[Dataset], those: Sequence[Dataset], root: Path) -> set[Path]:
    """The recordings of which both groups of data sets use a same sweep."""
    shared: set[Path] = set()
    for one, other in product(these, those):
        if _sweeps_overlap(one, other):
            shared |= _recordings_of(one, root) & _recordings_of(other, root)
    return shared


def _sweeps_overlap(one: Dataset, other: Dataset) -> bool:
    first, last = one.sweeps or (0, np.inf)
    other_first, other_last = other.sweeps or (0, np.inf)
    return other_first <= last and first <= other_last


def _recordings_of(dataset: Dataset, root: Path) -> set[Path]:
    """The recordings' absolute paths. A result's folder and the `bag` in it are the same recording."""
    paths = ((root / path).resolve() for path in dataset.recordings)
    return {path.parent if path.name == "bag" else path for path in paths}
