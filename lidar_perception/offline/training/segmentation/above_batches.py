"""What the view from above learns from: squares of the map, cut from the scans of LiLaNet's crops."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import Label
from lidar_perception.offline.training.segmentation.scan import ALLOWED, bits
from lidar_perception.offline.training.segmentation.targets import codes_of
from lidar_perception.stages.segmentation.above import CELL_M, SIDE, raster_of
from lidar_perception.stages.segmentation.planes import RANGE, X, Y

FIELDS = 3  # So many arrays at the end of a batch are the squares.
SQUARE_SIDE = 80  # In cells.
_POINTS = 3000  # So many of a square's points are scored.
_MOST_SHIFT = 0.25  # How far a square's centre may lie from the point that it is cut around, in sides.
_REACH_M = SIDE * CELL_M / 2
_RARE = bits(Label.PERSON, Label.RIDER, Label.TWO_WHEELER, Label.LARGE_VEHICLE, Label.POLE, Label.TRAFFIC_SIGN)
_RARE_ODDS = 4


class Sector(NamedTuple):
    """A scan's planes with its labels, and LiLaNet's input channels for the same pixels."""

    planes: Floats
    inputs: Floats


def squares_of(sectors: Sequence[Sector], count: int, rng: np.random.Generator) -> tuple[Array, ...]:
    """The maps of `count` squares, and the places and target codes of some of their points, as (square, point)."""
    order = rng.permutation(len(sectors))
    squares = [_square(sectors[order[number % len(order)]], rng) for number in range(count)]
    return tuple(np.stack(parts) for parts in zip(*squares, strict=True))


def _square(sector: Sector, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """A square around a labelled point. Far points are fewer, so each is drawn more often, and so are rare ones."""
    planes = sector.planes
    allowed = planes[ALLOWED].astype(np.int32)
    odds = (allowed > 0) * planes[RANGE] * np.where(allowed & ~_RARE, 1, _RARE_ODDS)
    (pixel,) = _drawn(odds * (planes[RANGE] < _REACH_M), 1, rng)
    shift_m = complex(*rng.uniform(-_MOST_SHIFT, _MOST_SHIFT, 2)) * SQUARE_SIDE * CELL_M
    centre_m = complex(planes[X].flat[pixel], planes[Y].flat[pixel]) + shift_m
    channels, place = raster_of(planes[:ALLOWED], sector.inputs, 0, centre_m, SQUARE_SIDE)
    pixels = _drawn(odds * (place >= 0), _POINTS, rng)
    places = place.ravel()[pixels].astype(np.int64)
    return channels, np.maximum(places, 0), codes_of(planes).ravel()[pixels] * (places >= 0)


def _drawn(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """The flat indices of `count` pixels that are drawn by their odds. If there are none, all are the first."""
    summed = odds.cumsum(dtype=np.float64)
    return np.asarray(np.searchsorted(summed, np.sort(rng.random(count)) * summed[-1]))
