"""How well a camera model labels the pixels of held-out images."""

from collections.abc import Callable, Sequence

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.progress import track
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.offline.training.camera.examples import Example, resized_labels
from lidar_perception.offline.training.camera.merged_classes import ALLOWED, MEMBERS, UNKNOWN


def pixel_confusion(examples: Sequence[Example], labels_of: Callable[[Bytes], Bytes]) -> Confusion:
    """The confusion of the labels that `labels_of` gives each image, at any resolution, with the true ones.

    In a pixel of a merged class, any of its members is right. A wrong one counts against the first member.
    """
    first_member = np.arange(256, dtype=np.uint8)
    first_member[UNKNOWN] = 0
    for merged, members in MEMBERS.items():
        first_member[merged] = members[0]
    confusion = Confusion()
    for rgb, label in track(examples, "Scoring", len(examples)):
        found = resized_labels(labels_of(rgb), (label.shape[1], label.shape[0]))
        true = np.where(ALLOWED[label, found], found, first_member[label])
        confusion.add(found.ravel(), true.ravel())
    return confusion
