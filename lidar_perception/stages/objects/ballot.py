"""The classes that an object can have, and how its points' labels vote for them."""

from functools import lru_cache

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles
from lidar_perception.core.class_map import FIRST_OWN_ID, ClassMap
from lidar_perception.core.classes import WITHIN, Label

# Arrays by class have these columns. NOTHING stands for all that is neither a person nor a vehicle.
NOTHING, PERSON, RIDER, TWO_WHEELER, SMALL_VEHICLE, LARGE_VEHICLE = range(6)
LABELS = np.array(
    [Label.DYNAMIC_OBSTACLE, Label.PERSON, Label.RIDER, Label.TWO_WHEELER, Label.SMALL_VEHICLE, Label.LARGE_VEHICLE],
    np.uint8,
)

# Only points of one group are clustered together. INTRUDING is for static labels in space that was seen empty.
STATIC, SLIM, WIDE, INTRUDING = range(4)
GROUP_OF_CLASS = np.array([STATIC, SLIM, SLIM, SLIM, WIDE, WIDE], np.uint8)
_GROUP_OF_KIND = np.where(WITHIN[:, Label.DYNAMIC_OBSTACLE], WIDE, STATIC).astype(np.uint8)
_GROUP_OF_KIND[WITHIN[:, Label.HUMAN] | WITHIN[:, Label.TWO_WHEELER]] = SLIM
_LEAST_OWN_SHARE = 0.5


class Ballot:
    """The columns in which a model's labels are counted: the first for all static ones, and one for each other."""

    def __init__(self, classes: ClassMap) -> None:
        self.group_of_label = _GROUP_OF_KIND[classes.kinds]
        dynamic = np.flatnonzero(self.group_of_label != STATIC)
        self._labels = np.append(0, dynamic).astype(np.uint8)
        self.columns = len(self._labels)
        self.column_of_label = np.zeros(256, np.uint8)
        self.column_of_label[dynamic] = np.arange(1, self.columns)

        # A parent's votes are shared among its children.
        self._shares = np.zeros((self.columns, len(LABELS)))
        self._shares[1:, 1:] = WITHIN[np.ix_(LABELS[1:], classes.kinds[dynamic])].T
        self._shares[0, NOTHING] = 1
        self._shares /= self._shares.sum(axis=1, keepdims=True)

    def by_class(self, votes: Doubles) -> Doubles:
        """Rows of votes as shares of the classes. What the labels' confidence leaves open is spread evenly."""
        shares = np.einsum("nv,vc->nc", votes, self._shares)
        return np.asarray(shares + (1 - shares.sum(axis=1, keepdims=True)) / len(LABELS))

    def labels(self, votes: Doubles, of_class: Array) -> Bytes:
        """Each object's label: that of its class, or a user's own label for that class if it has most of the votes."""
        fitting = votes * (self._shares[:, of_class].T > 0)
        best = self._labels[fitting.argmax(axis=1)]
        is_own = (best >= FIRST_OWN_ID) & (fitting.max(axis=1) > _LEAST_OWN_SHARE * fitting.sum(axis=1))
        return np.where(is_own, best, LABELS[of_class])


@lru_cache(maxsize=8)
def ballot_of(classes: ClassMap) -> Ballot:
    """The ballot for a model's classes."""
    return Ballot(classes)
