"""Which of a network's classes each labelled pixel may have.

A pixel's target is one integer, its code. Up to `_CLASS_SETS`, the code's bits are the classes of ours that the pixel
may have, so 0 means unknown. From there on, the code is `_CLASS_SETS` plus the id of one of the model's own classes.
"""

import numpy as np

from lidar_perception.core.arrays import Bools, Floats, Ints
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import LEVELS, LIDAR_CLASSES, WITHIN, Label
from lidar_perception.offline.training.segmentation.scan import ALLOWED, OWN

_CLASS_SETS = 2 ** len(LIDAR_CLASSES)
_CLASS_IDS = 256


def leaf_names(classes: ClassMap) -> tuple[str, ...]:
    """The names of the classes that a network tells apart: the model's own if it has any, and otherwise ours."""
    return tuple(each.name for each in classes.own) or LIDAR_CLASSES


def codes_of(planes: Floats) -> Ints:
    """The code of each pixel of a scan's planes."""
    codes = planes[ALLOWED]
    if len(planes) > OWN:
        codes = np.where(planes[OWN] > 0, _CLASS_SETS + planes[OWN], codes)
    return np.asarray(codes, np.int32)


def allowed_by_code(classes: ClassMap) -> Bools:
    """Which of the network's classes each code allows, as (code, class).

    One of our classes allows the own ones of the deepest kind that holds it.
    """
    ids = classes.ids_of(leaf_names(classes))
    kinds = classes.kinds[ids]
    holds = WITHIN[Label.ROAD : Label.SKY, kinds]  # As (our class, network's class).
    depths = holds * (LEVELS[kinds] + 1)
    allowed_by_our_class = holds & (depths == depths.max(axis=1, keepdims=True))
    members_of_set = (np.arange(_CLASS_SETS)[:, None] >> np.arange(len(LIDAR_CLASSES))) & 1
    allowed_by_set = members_of_set @ allowed_by_our_class > 0
    allowed_by_own_id = np.arange(_CLASS_IDS)[:, None] == ids
    return np.concatenate([allowed_by_set, allowed_by_own_id])
