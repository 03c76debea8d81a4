"""Scraps in mid-air right by the vehicle, in cells where nothing stood before.

An antenna, a corner of the bonnet or a beam that glanced off it gives such returns. They stay obstacles, and `scan`
ends at them. But the map would paint them all along the way, so their cells are unknown there, and not lethal.
The same goes for a lone return at the ground's height.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.stages.map.cells import BRIDGED, MEASURED, Cells, Square
from lidar_perception.stages.map.hits import Hits, things_of
from lidar_perception.stages.map.points import Points
from lidar_perception.stages.obstacles import Obstacles

_WITHIN_HEIGHTS = 3.0  # Times the LiDAR's height.
_WITHIN_M = 5.5
_JOINED_M = 0.25
_LOWEST_M = 0.25  # What comes lower than this may stand on the ground.
_TALLEST_M = 0.35
_WIDEST_M = 1.0
_HIGHEST_TOP_M = 0.6


def find_slight(obstacles: Obstacles, points: Points, hits: Hits, cells: Cells, square: Square) -> None:
    """Set `hits.is_slight` for the cells of small things near the LiDAR that do not reach the ground, and lone ones."""
    hits.is_slight[_lone_and_low(obstacles, hits, cells, square)] = True
    within_m = min(_WITHIN_HEIGHTS * obstacles.sensor_height_m, _WITHIN_M)
    distance_m = obstacles.distance_m[hits.lowest]
    takes_part = distance_m < within_m + _WIDEST_M
    near = np.flatnonzero(takes_part)
    _, thing = np.unique(things_of(hits, takes_part, square, _JOINED_M)[near], return_inverse=True)
    if not len(near):  # This comes after the grouping, so that any sweep compiles that kernel.
        return
    lowest = hits.lowest[near]
    highest = hits.highest[near]
    width_m = np.hypot(*(_most(along[lowest], thing) + _most(-along[lowest], thing) for along in (points.x, points.y)))
    height_m = _most(points.z[highest], thing) + _most(-points.z[lowest], thing)
    clearance_m = -_most(-obstacles.above_m[lowest], thing)
    is_slight = (width_m < _WIDEST_M) & (height_m < _TALLEST_M) & (clearance_m > _LOWEST_M)
    is_slight &= np.bincount(thing, _beside_obstacle(hits.cell[near], cells, square)) == 0
    hits.is_slight[near] |= is_slight[thing] & (distance_m[near] < within_m)


def _lone_and_low(obstacles: Obstacles, hits: Hits, cells: Cells, square: Square) -> Array:
    """The entries that hold a single return at the ground's height, with no obstacle around it."""
    is_low = np.abs(obstacles.above_m[hits.highest]) < obstacles.settings.max_step_m / 2
    single = np.flatnonzero(is_low & (hits.returns == 1))
    is_lone = (hits.entry[_around(hits.cell[single], square)] >= 0).sum(axis=1) == 1
    return np.asarray(single[is_lone & ~_beside_obstacle(hits.cell[single], cells, square)])


def _around(cell: Array, square: Square) -> Array:
    """For each cell, a row with itself and those around it."""
    reach = max(round(_JOINED_M / float(square.cell_m)), 1)
    steps = np.arange(-reach, reach + 1)
    offsets = np.add.outer(steps * square.side, steps).ravel()
    return np.asarray(np.add.outer(cell, offsets).clip(0, square.side**2 - 1))


def _beside_obstacle(cell: Array, cells: Cells, square: Square) -> Bools:
    """Which cells lie by a remembered obstacle. A scrap there is all that is still in view of it, as a child's head."""
    around = _around(cell, square)
    return np.asarray(((cells.evidence[around] > 0) & ~cells.is_slight[around]).any(axis=1))


def _most(values: Array, thing: Array) -> Array:
    """The greatest of the values of each thing."""
    most = np.full(thing.max() + 1, -np.inf, values.dtype)
    np.maximum.at(most, thing, values)
    return most


def drop_slight(hits: Hits, cells: Cells) -> None:
    """Forget the scraps that are no longer hit, unless one may be the top of a low thing on unseen ground."""
    slight = np.flatnonzero(cells.is_slight)
    was_bare = (cells.ground[slight] == BRIDGED) | (cells.ground[slight] == MEASURED)
    may_be_a_top = ~cells.is_floating[slight] & (cells.top_z[slight] - cells.low_z[slight] < _HIGHEST_TOP_M)
    gone = slight[((was_bare | ~may_be_a_top) & (hits.entry[slight] < 0)) | (cells.evidence[slight] == 0)]
    cells.evidence[gone] = 0
    cells.is_slight[gone] = False
