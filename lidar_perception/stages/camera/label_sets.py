"""Cityscapes' classes as ours (Piewak, 2020, table 3.1)."""

from collections.abc import Mapping

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.classes import LEAF_NAMES, Label

# In the order of the training ids, each with its id in the data set's own label images.
CITYSCAPES = {
    "road": (7, Label.ROAD),
    "sidewalk": (8, Label.SIDEWALK),
    "building": (11, Label.CONSTRUCTION),
    "wall": (12, Label.CONSTRUCTION),
    "fence": (13, Label.UNLABELED),
    "pole": (17, Label.POLE),
    "traffic_light": (19, Label.CONSTRUCTION),
    "traffic_sign": (20, Label.TRAFFIC_SIGN),
    "vegetation": (21, Label.VEGETATION),
    "terrain": (22, Label.TERRAIN),
    "sky": (23, Label.SKY),
    "person": (24, Label.PERSON),
    "rider": (25, Label.RIDER),
    "car": (26, Label.SMALL_VEHICLE),
    "truck": (27, Label.LARGE_VEHICLE),
    "bus": (28, Label.LARGE_VEHICLE),
    "train": (31, Label.LARGE_VEHICLE),
    "motorcycle": (32, Label.TWO_WHEELER),
    "bicycle": (33, Label.TWO_WHEELER),
}
IDS_BY_NAME = {name: Label(i) for i, name in enumerate(LEAF_NAMES)}
IDS_BY_NAME |= {name: ours for name, (_, ours) in CITYSCAPES.items()}


def _table(ours_by_id: Mapping[int, int]) -> Bytes:
    """A lookup table from their ids to ours. Any other id is unlabeled."""
    table = np.zeros(256, np.uint8)
    table[list(ours_by_id)] = list(ours_by_id.values())
    return table


# For each value of the setting camera.label_ids, our id for each of theirs.
OUR_IDS = {
    "lidar_perception": _table({label: label for label in range(len(LEAF_NAMES))}),
    "cityscapes_train_ids": _table({i: ours for i, (_, ours) in enumerate(CITYSCAPES.values())}),
    "cityscapes_label_ids": _table(dict(CITYSCAPES.values())),
}
