"""The classes' colours on pages and in viewers."""

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import COLOURS, Label

# Cityscapes gives riders nearly the red of people, and large vehicles nearly the blue of small ones.
_TOLD_APART = {Label.RIDER: (255, 130, 0), Label.LARGE_VEHICLE: (0, 150, 235)}


def page_colours(classes: ClassMap) -> Bytes:
    """The RGB of each of the 256 ids: Cityscapes', but for two. A colour that a model's user has chosen stays."""
    colours = classes.colours.copy()
    for label, colour in _TOLD_APART.items():
        if (colours[label] == COLOURS[label]).all():
            colours[label] = colour
    return colours
