"""What a thing is, from its points' labels, its shape and its motion."""

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.stages.objects.ballot import (
    GROUP_OF_CLASS,
    LARGE_VEHICLE,
    NOTHING,
    PERSON,
    RIDER,
    SMALL_VEHICLE,
    TWO_WHEELER,
)

_IN_GROUP = np.eye(3)[GROUP_OF_CLASS]  # (class, group)
# No witness can rule out a group or a class alone, since each keeps this much doubt.
_LABELS_DOUBT = np.array([0.12, 0.01, 0.012])  # By group.
_SHAPE_DOUBT = np.array([0.004, 0.015, 0.015])
_MISTAKEN = np.array([[1, 0, 0], [0, 1, 0.1], [0, 0.3, 1]])  # People in a huddle have the shape of a car's end.
_LABELS_DOUBT_IN_GROUP = 0.3
_SHAPE_DOUBT_IN_GROUP = 0.01
_TINY = 1e-9

_RUNNING_M_S = 4.0  # A faster person rides.
_RIDING_M_S = 2.0  # A faster two-wheeler has a rider.
_LEAST_RIDER_HEIGHT_M = 1.2
_LARGE_M = (6.5, 2.2)  # Whatever moves and exceeds this length and height is a large vehicle.


def class_probabilities(by_labels: Doubles, by_shape: Doubles) -> Doubles:
    """Rows of each class's probability, from the same by the points' labels and by the shape.

    Both decide whether it is nothing, slim or wide. Within a group the shape counts more, because a network that
    labels points sees too little of a lorry or a bicycle to tell it from a car or a person.
    """
    labels_group = by_labels @ _IN_GROUP
    shape_group = by_shape @ _IN_GROUP
    group = (labels_group + _LABELS_DOUBT) * (shape_group @ _MISTAKEN + _SHAPE_DOUBT)
    group /= group.sum(axis=1, keepdims=True)
    within = by_labels / (labels_group[:, GROUP_OF_CLASS] + _TINY) + _LABELS_DOUBT_IN_GROUP
    within *= by_shape / (shape_group[:, GROUP_OF_CLASS] + _TINY) + _SHAPE_DOUBT_IN_GROUP
    return np.asarray(within * (group / (within @ _IN_GROUP))[:, GROUP_OF_CLASS])


def with_motion(probabilities: Doubles, moving: Bools, speed_m_s: Doubles, size_m: Doubles) -> Doubles:
    """The probabilities once it is known what moves, how fast, and what was seen of its length, width and height."""
    result = probabilities.copy()
    rides = moving & (size_m[:, 2] > _LEAST_RIDER_HEIGHT_M)
    is_large = moving & (size_m[:, 0] > _LARGE_M[0]) & (size_m[:, 2] > _LARGE_M[1])
    for chosen, earlier, later in (
        (moving & (speed_m_s > _RUNNING_M_S), PERSON, RIDER),
        (rides & (speed_m_s > _RIDING_M_S), TWO_WHEELER, RIDER),
        (is_large, SMALL_VEHICLE, LARGE_VEHICLE),
        (is_large, NOTHING, LARGE_VEHICLE),
    ):
        result[chosen, later] += result[chosen, earlier]
        result[chosen, earlier] = 0
    return result
