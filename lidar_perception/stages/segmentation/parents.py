"""Parent classes for points whose own class is unsure."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import PARENT_CLASSES, WITHIN


class Parents:
    """The class hierarchy above a network's outputs.

    The outputs are `class_ids`, of which the first `leaves` share each point's probability. Any further ones are
    parents that the network has `learned`.
    """

    def __init__(self, classes: ClassMap, class_ids: Bytes, leaves: int) -> None:
        self.learned = leaves < len(class_ids)
        self._leaves = leaves
        own = class_ids[:leaves]
        parents = class_ids[leaves:] if self.learned else np.setdiff1d(classes.ids_of(PARENT_CLASSES), own)
        self.class_ids = np.r_[own, parents].astype(np.uint8)
        below = WITHIN[np.ix_(classes.kinds[own], parents)].T
        self._members = np.r_[np.eye(leaves), below].astype(np.float32)
        self._rows = np.zeros(256, np.intp)
        self._rows[self.class_ids] = np.arange(len(self.class_ids))
        # A class's height is the number of steps from it down to its farthest leaf.
        lineage = WITHIN[np.ix_(parents, parents)]
        steps = lineage.astype(int) @ lineage.astype(int)
        self._heights = np.r_[np.zeros(leaves), steps.max(axis=0, initial=0)].astype(np.float32)

    def probabilities(self, logits: Floats) -> Floats:
        """The probability of each class at each pixel, as (class, pixel). A parent's is the sum of its leaves'."""
        leaves = logits[: self._leaves].reshape(self._leaves, -1)
        odds = np.exp(leaves - leaves.max(axis=0))
        return np.asarray(self._members @ (odds / odds.sum(axis=0)))

    def cautious_logits(self, probabilities: Floats, caution: float) -> Floats:
        """The log of each answer's expected worth, where a right one is worth `caution` times less per step up."""
        log_worth = self._heights[:, None] * np.float32(np.log(caution))
        return np.asarray(np.log(probabilities + np.float32(1e-9)) + log_worth)

    def confidence(self, probabilities: Floats, label: Bytes, pixel: Ints) -> Floats:
        """The probability of each point's label, or 0 for a point without a pixel."""
        of_label = np.minimum(probabilities[self._rows[label], pixel], 1)
        return np.asarray(of_label * (pixel >= 0), np.float32)
