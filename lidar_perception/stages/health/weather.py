"""Whether there is enough in the air to look for it point by point, and whether it is snow."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Floats
from lidar_perception.stages.health.airborne import airborne_points
from lidar_perception.stages.health.readings import sector_of
from lidar_perception.stages.range_image import Mounting, RangeImage

_FAINT = 0.3  # Of the other returns' median intensity. Loose leaves give more.


class Weather(NamedTuple):
    """`airborne` marks flakes and spray among the points. `faint` tells that they echo as weakly as snow does."""

    airborne: Bools
    faint: bool


def look_at_weather(image: RangeImage, mounting: Mounting, wet: Bools, intensity: Floats | None) -> Weather:
    """The weather in the `wet` sectors. Further LiDARs have other sectors, and are searched if all are wet."""
    airborne = airborne_points(image, intensity)
    if not wet.all():
        azimuths_deg = image.sensor.column_azimuths_deg[:: -1 if mounting.upside_down else 1]
        airborne &= wet[sector_of(azimuths_deg)][image.pixel % len(azimuths_deg)]
    for other, _ in image.others if wet.all() else ():
        airborne |= airborne_points(other, intensity)
    solid = (image.pixel >= 0) & ~airborne
    if intensity is None or not airborne.any() or not solid.any():
        return Weather(airborne, False)
    return Weather(airborne, bool(np.median(intensity[airborne]) < _FAINT * np.median(intensity[solid][::8])))
