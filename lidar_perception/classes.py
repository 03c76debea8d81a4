"""Class ids, names and Cityscapes colours."""

from enum import IntEnum

import numpy as np


class Label(IntEnum):
    UNLABELED = 0
    ROAD = 1
    SIDEWALK = 2
    PERSON = 3
    RIDER = 4
    SMALL_VEHICLE = 5
    LARGE_VEHICLE = 6
    TWO_WHEELER = 7
    CONSTRUCTION = 8
    POLE = 9
    TRAFFIC_SIGN = 10
    VEGETATION = 11
    TERRAIN = 12
    SKY = 13


NAMES = tuple(label.name.lower() for label in Label)
LIDAR_CLASSES = NAMES[Label.ROAD : Label.SKY]
GROUND_LABELS = (Label.ROAD, Label.SIDEWALK, Label.TERRAIN)

# RGB for each of the 256 ids; black where an id has no class.
COLOURS = np.zeros((256, 3), np.uint8)
COLOURS[1 : len(Label)] = [
    (128, 64, 128), (244, 35, 232), (220, 20, 60), (255, 0, 0), (0, 0, 142), (0, 0, 70), (119, 11, 32),
    (70, 70, 70), (153, 153, 153), (220, 220, 0), (107, 142, 35), (152, 251, 152), (70, 130, 180),
]  # fmt: skip


def name_of(label: int) -> str:
    return NAMES[label] if label < len(NAMES) else f"class_{label}"
