"""The range image, built from the raw sweep: after deskewing, a fifth of the points would hide each other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.beams import Beams, find_beams
from lidar_perception.stages.range_image.directions import Directions, directions_of
from lidar_perception.stages.range_image.mounting import Mounting
from lidar_perception.stages.range_image.raster import rasterise, rows_by_elevation
from lidar_perception.stages.range_image.recognition import recognise
from lidar_perception.stages.range_image.travel import with_beams_of_travel

ENOUGH_TO_RECOGNISE = 1000  # Returns.
_MOST_OUTSIDE = 0.02
_SAME_FAN_DEG = 2.0  # Between mean elevations. Numbered beams fit any table of their length.
_SIMILAR_RETURNS = 1.4  # The ratio of two sweeps' returns.
_THIN_CONE_DEG = 0.03


@dataclass(frozen=True)
class RangeImage:
    """A sweep as an image with a row for each beam. Row 0 is the highest, and columns run from left to right.

    `point` holds each pixel's nearest point, or -1. `pixel` holds, for each point, the flat index of the pixel
    that speaks for it, or -1 for a no-return: its own, or for a hidden point the nearby one closest in space.
    `outside` is the share of points that fit no beam or lie beyond the field of view.
    `others` are the further LiDARs of a concatenated cloud. Each image takes the others' points for no-returns.
    """

    point: Ints
    pixel: Ints
    range_m: Floats
    sensor: Sensor
    rows_from: str
    outside: float
    others: tuple[tuple["RangeImage", Mounting], ...] = ()

    @property
    def fill(self) -> float:
        """The share of the pixels that hold a point."""
        return np.count_nonzero(self.point >= 0) / self.point.size

    def upside_down(self) -> "RangeImage":
        """The image as it looks from a sensor that is rolled by half a turn."""
        pixel = np.where(self.pixel < 0, -1, self.point.size - 1 - self.pixel).astype(np.int32)
        point = np.ascontiguousarray(self.point[::-1, ::-1])
        return RangeImage(point, pixel, self.range_m, self.sensor, self.rows_from, self.outside)


class _Traits(NamedTuple):
    """What stays the same from one sweep of a sensor to its next."""

    frame: str
    beams_from: str = ""
    log2_of_beams: int = 0
    middle_deg: float = 0.0  # The beams' mean elevation.

    def resembles(self, other: "_Traits") -> bool:
        same_layout = self.beams_from == other.beams_from and self.log2_of_beams == other.log2_of_beams
        return self.frame == other.frame and same_layout and abs(self.middle_deg - other.middle_deg) < _SAME_FAN_DEG


class _Recognition(NamedTuple):
    """A sensor, with the traits and the numbers of returns of the sweeps that it was recognised in."""

    sensor: Sensor
    traits: _Traits
    fewest_returns: int
    most_returns: int

    def is_usual(self, returns: int) -> bool:
        return self.fewest_returns / _SIMILAR_RETURNS < returns < self.most_returns * _SIMILAR_RETURNS

    def is_grid_of(self, sweep: Sweep, returns: int) -> bool:
        """Whether the sensor is a preset without beams, from which this sweep seems to come too."""
        is_preset_grid = not self.sensor.has_beams and self.sensor.name in PRESETS
        return is_preset_grid and self.traits.frame == sweep.frame and self.is_usual(returns)


class Projector:
    """Makes the range images of one LiDAR's sweeps, which must be in that LiDAR's frame.

    Unless the sensor is given, it is recognised in the first sweep, and again whenever the sweeps stop fitting it.
    """

    def __init__(self, sensor: Sensor | None = None) -> None:
        self._given = sensor
        self._recognised: _Recognition | None = None

    def project(self, sweep: Sweep, threads: int = 1, *, moved: bool = False) -> RangeImage:
        """The sweep's range image. One that was `moved` here from another frame gets a longer search for its beams."""
        directions = directions_of(sweep)
        if self._given and not self._given.has_beams:
            return project(sweep, directions, None, self._given, threads)
        returns = int(np.count_nonzero(sweep.valid))
        known = self._recognised
        if known and known.is_grid_of(sweep, returns):  # Its dense clouds are spared the search for beams.
            image = project(sweep, directions, None, known.sensor, threads)
            if image.outside <= _MOST_OUTSIDE:
                return image

        beams = find_beams(sweep, directions, moved=moved)
        if moved and beams is None:
            with_rings = with_beams_of_travel(sweep)
            if with_rings is not None:
                return replace(self.project(with_rings, threads), rows_from="cones")
        if self._given:
            return project(sweep, directions, beams, self._given, threads)

        traits = _traits_of(sweep, beams)
        if known:
            image = project(sweep, directions, beams, known.sensor, threads)
            fits = traits.resembles(known.traits) and known.is_usual(returns) and image.outside <= _MOST_OUTSIDE
            if fits or returns < ENOUGH_TO_RECOGNISE:
                return image
        sensor = recognise(directions, beams)
        if returns >= ENOUGH_TO_RECOGNISE:
            self._remember(sensor, traits, returns)
        return project(sweep, directions, beams, sensor, threads)

    def _remember(self, sensor: Sensor, traits: _Traits, returns: int) -> None:
        """Keep a sensor for the next sweeps. If it is the same as before, its usual number of returns widens."""
        counts = [returns]
        if self._recognised and self._recognised.sensor == sensor:
            counts += [self._recognised.fewest_returns, self._recognised.most_returns]
        self._recognised = _Recognition(sensor, traits, min(counts), max(counts))


def project(sweep: Sweep, directions: Directions, beams: Beams | None, sensor: Sensor, threads: int = 1) -> RangeImage:
    """The sweep in this sensor's image. Rows follow the beams' numbers where these fit, and otherwise elevation."""
    rows = len(sensor.row_elevations_deg)
    surplus_rings = 0.0  # The share of the rings for which the sensor has no row.
    if beams is not None and sensor.has_beams and _numbers_are_rows(beams, rows):
        row = _rows_of_beams(beams, rows).take(beams.number, mode="clip")
        rows_from = beams.source
        off_beam = 0
    else:
        row, off_beam = rows_by_elevation(directions, sensor)
        rows_from = "beam table" if sensor.has_beams else "grid"
        if beams is not None and sensor.has_beams and beams.source == "ring":
            surplus_rings = 1 - rows / len(beams.elevations_deg)
    point, pixel, off_view = rasterise(sweep.xyz, directions, row, sensor, threads)
    outside = max(off_beam, off_view) / max(int(np.count_nonzero(sweep.valid)), 1)
    return RangeImage(point, pixel, directions.range_m, sensor, rows_from, max(outside, surplus_rings))


def _traits_of(sweep: Sweep, beams: Beams | None) -> _Traits:
    if beams is None:
        return _Traits(sweep.frame)
    middle_deg = float(beams.elevations_deg[beams.seen].mean())
    return _Traits(sweep.frame, beams.source, round(np.log2(len(beams.seen))), middle_deg)


def _numbers_are_rows(beams: Beams, rows: int) -> bool:
    """Whether the beams' numbers can serve as the sensor's rows.

    Unfolding miscounts where a beam has few returns. If the cones are thin, the table then tells better.
    """
    count = len(beams.elevations_deg)
    if count >= rows:
        return count == rows
    return beams.source != "unfolding" or beams.spread_deg > _THIN_CONE_DEG


def _rows_of_beams(beams: Beams, rows: int) -> Ints:
    """The row of each beam."""
    numbers = np.arange(len(beams.elevations_deg), dtype=np.int32)
    trend = beams.trend
    if trend > 0:
        return rows - 1 - numbers
    if trend < 0:
        return numbers
    return np.argsort(np.argsort(-beams.elevations_deg)).astype(np.int32)
