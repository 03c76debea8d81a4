"""The four ways of Piewak (2020, section 6.3.2) to share a label with its parent classes.

A hierarchical network has an output for every class of the tree, parents included. It is not pulled towards the true
leaf alone, but towards a distribution over some of the tree's classes:

- `ancestors` takes the true leaf and every class above it.
- `path` takes the classes on the way from the true leaf to the predicted class, both included.
- With `_by_distance`, each of these counts less, the longer the way from that class itself to the true leaf is.

So where the labels confuse cars and lorries, their common parent "vehicle" collects the most weight.
"""

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Ints
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import LEVELS, LIDAR_CLASSES, PARENT_CLASSES, WITHIN
from lidar_perception.offline.training.segmentation.recipe import Hierarchy

OUTPUTS = (*LIDAR_CLASSES, *PARENT_CLASSES)


def soft_targets(hierarchy: Hierarchy) -> Doubles:
    """The distribution that the network is pulled towards, as (true leaf, predicted class, class) over OUTPUTS."""
    ids = OUR_CLASSES.ids_of(OUTPUTS)
    ancestors = WITHIN[np.ix_(ids, ids)]  # Each class counts among its own ancestors.
    of_true_leaf = ancestors[: len(LIDAR_CLASSES), None]
    of_predicted = ancestors[None]
    on_path = _on_path(of_true_leaf, of_predicted, LEVELS[ids])

    if hierarchy.weighting.startswith("path"):
        weights = on_path.astype(float)
    else:
        weights = np.broadcast_to(of_true_leaf, on_path.shape).astype(float)
    if hierarchy.weighting.endswith("by_distance"):
        path_lengths = on_path.sum(axis=2)  # As (true leaf, class): 1 for the leaf itself, 2 for its parent.
        weights /= path_lengths[:, None]
    if hierarchy.normalisation == "softmax":
        weights = np.exp(weights)
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def _on_path(ancestors: Bools, other_ancestors: Bools, levels: Ints) -> Bools:
    """Which classes lie on the way between two, given the ancestors of each along the last axis.

    The way climbs from one to their deepest common ancestor, and descends to the other.
    """
    common = ancestors & other_ancestors
    turning_level = (common * levels).max(axis=-1, keepdims=True)
    return np.asarray((ancestors | other_ancestors) & (levels >= turning_level))
