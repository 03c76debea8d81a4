"""The kinds of the classes that SemanticKITTI, SemanticPOSS, nuScenes and Autoware name."""

import re

from lidar_perception.core.classes import LIDAR_CLASSES, PARENT_CLASSES

_NAMES_BY_KIND = {
    "road": "parking lane_marking drivable_surface driveable_surface drivable_flat",
    "sidewalk": "other_ground other_flat other_flat_surface non_drivable_flat",
    "person": "pedestrian people",
    "rider": "bicyclist motorcyclist cyclist",
    "small_vehicle": "car van emergency_vehicle kart forklift",
    "large_vehicle": "truck bus trailer semi_trailer tractor_unit train on_rails other_vehicle construction_vehicle",
    "two_wheeler": "bicycle bike motorcycle personal_mobility",
    "construction": "building fence wall barrier manmade other_structure",
    "vegetation": "trunk plants",
    "static_obstacle": "traffic_cone cone_stone debris trashcan other_object other_stuff",
    "dynamic_obstacle": "animal stroller pushable_pullable",
}
_KINDS = {name: kind for kind, names in _NAMES_BY_KIND.items() for name in names.split()}
_KINDS |= {name: name for name in (*LIDAR_CLASSES, *PARENT_CLASSES)}
_NO_CLASS = ("unlabeled", "unlabelled", "unknown", "undefined", "ignore", "outlier", "noise", "noise_ghost_point")


def plain_name(name: str) -> str:
    """A class's name as we spell names, such as `traffic_sign` for `Traffic-Sign`."""
    return re.sub(r"\W+", "_", name.lower()).strip("_")


def usual_kind(name: str) -> str:
    """The class of ours that holds the class of this plain name. It is empty if the name is not a known one."""
    return _KINDS.get(name.removeprefix("moving_"), "")


def names_no_class(name: str) -> bool:
    """Whether a plain name only says that a point has no class."""
    return name in _NO_CLASS
