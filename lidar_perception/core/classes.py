"""Class ids, names, Cityscapes colours, and the tree that joins classes into parents."""

from enum import IntEnum

import numpy as np


class Label(IntEnum):
    """The id of each class. Those from ANYTHING on are parents, which join several others."""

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
    ANYTHING = 14
    GROUND = 15
    OBSTACLE = 16
    STATIC_OBSTACLE = 17
    DYNAMIC_OBSTACLE = 18
    STREET_FURNITURE = 19
    HUMAN = 20
    VEHICLE = 21


NAMES = tuple(label.name.lower() for label in Label)
LEAF_NAMES = NAMES[: Label.ANYTHING]
LIDAR_CLASSES = NAMES[Label.ROAD : Label.SKY]
PARENT_CLASSES = NAMES[Label.ANYTHING :]

_CHILDREN = {
    Label.ANYTHING: (Label.GROUND, Label.OBSTACLE, Label.SKY),
    Label.GROUND: (Label.ROAD, Label.SIDEWALK, Label.TERRAIN),
    Label.OBSTACLE: (Label.STATIC_OBSTACLE, Label.DYNAMIC_OBSTACLE),
    Label.STATIC_OBSTACLE: (Label.CONSTRUCTION, Label.VEGETATION, Label.STREET_FURNITURE),
    Label.DYNAMIC_OBSTACLE: (Label.HUMAN, Label.VEHICLE),
    Label.STREET_FURNITURE: (Label.POLE, Label.TRAFFIC_SIGN),
    Label.HUMAN: (Label.PERSON, Label.RIDER),
    Label.VEHICLE: (Label.SMALL_VEHICLE, Label.LARGE_VEHICLE, Label.TWO_WHEELER),
}
GROUND_LABELS = (*_CHILDREN[Label.GROUND], Label.GROUND)

# WITHIN[a, b]: a is b, or lies below it in the tree.
WITHIN = np.eye(256, dtype=np.bool_)
for _parent, _children in _CHILDREN.items():
    WITHIN[list(_children)] |= WITHIN[_parent]
LEVELS = WITHIN.sum(axis=1) - 1  # The root has level 0.

# RGB for each of the 256 ids; black where an id has no class. Parents take a pale shade of their children's.
_COLOUR_OF = {
    Label.ROAD: (128, 64, 128),
    Label.SIDEWALK: (244, 35, 232),
    Label.PERSON: (220, 20, 60),
    Label.RIDER: (255, 0, 0),
    Label.SMALL_VEHICLE: (0, 0, 142),
    Label.LARGE_VEHICLE: (0, 0, 70),
    Label.TWO_WHEELER: (119, 11, 32),
    Label.CONSTRUCTION: (70, 70, 70),
    Label.POLE: (153, 153, 153),
    Label.TRAFFIC_SIGN: (220, 220, 0),
    Label.VEGETATION: (107, 142, 35),
    Label.TERRAIN: (152, 251, 152),
    Label.SKY: (70, 130, 180),
    Label.ANYTHING: (255, 255, 255),
    Label.GROUND: (200, 160, 200),
    Label.OBSTACLE: (250, 170, 30),
    Label.STATIC_OBSTACLE: (150, 120, 90),
    Label.DYNAMIC_OBSTACLE: (0, 200, 200),
    Label.STREET_FURNITURE: (230, 220, 150),
    Label.HUMAN: (255, 140, 140),
    Label.VEHICLE: (90, 130, 255),
}
COLOURS = np.zeros((256, 3), np.uint8)
COLOURS[list(_COLOUR_OF)] = list(_COLOUR_OF.values())
