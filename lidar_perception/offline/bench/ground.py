"""How well the ground is found, where the sweeps have true labels."""

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes
from lidar_perception.core.classes import GROUND_LABELS, Label


class GroundScore:
    """Scores road, sidewalk and terrain against all else, per point. Unlabelled points are left out."""

    def __init__(self) -> None:
        self._true_positives = 0
        self._errors = 0

    def add(self, found: Bools, truth: Bytes) -> None:
        """Count one sweep, given which points were `found` to be ground and each point's true class."""
        ground = np.isin(truth, GROUND_LABELS)
        self._true_positives += int(np.sum(found & ground))
        self._errors += int(np.sum((found != ground) & (truth != Label.UNLABELED)))

    @property
    def f1(self) -> float | None:
        """The F1 score in per cent, or None while no point was ground or taken for it."""
        if not self._true_positives + self._errors:
            return None
        return round(200 * self._true_positives / (2 * self._true_positives + self._errors), 2)
