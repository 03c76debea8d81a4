"""Label ids for data sets that join several of our classes in one.

CamVid, for example, calls grass a tree and a bus a car. A pixel with such an id teaches that it belongs to one of the
id's classes, and leaves the choice among them to what the network learns from other images.
"""

from enum import IntEnum

import numpy as np

from lidar_perception.core.classes import LEAF_NAMES, Label

UNKNOWN = 255  # The id of pixels that teach nothing.


class Merged(IntEnum):
    """The ids that a label image may hold beside our classes."""

    PLANT = 200
    VEHICLE = 201
    CYCLIST = 202
    SIGN_OR_LIGHT = 203


MEMBERS = {
    Merged.PLANT: (Label.VEGETATION, Label.TERRAIN),
    Merged.VEHICLE: (Label.SMALL_VEHICLE, Label.LARGE_VEHICLE, Label.TWO_WHEELER),
    Merged.CYCLIST: (Label.RIDER, Label.TWO_WHEELER),
    Merged.SIGN_OR_LIGHT: (Label.TRAFFIC_SIGN, Label.CONSTRUCTION),
}
TAUGHT_IDS = np.array([*range(len(LEAF_NAMES)), *Merged])

# ALLOWED[id, label] says whether a pixel with that id may be of that class.
ALLOWED = np.eye(256, len(LEAF_NAMES), dtype=np.bool_)
for _merged, _members in MEMBERS.items():
    ALLOWED[_merged, list(_members)] = True
