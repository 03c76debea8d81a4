"""Readings over time: a score for each sector, and the faults that last.

A severity is a reading divided by its limit, so that 1 is where a fault begins. Limits come from a calibration, or else
from defaults and from what the monitor has learned to be usual.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.core.documents import read_document
from lidar_perception.core.per_lidar import Timeline
from lidar_perception.core.settings import HealthSettings
from lidar_perception.stages.health.debounce import Debounce
from lidar_perception.stages.health.faults import SNOWFALL, Fault, beam_fault, sector_faults
from lidar_perception.stages.health.limits import LEAST_BEAM_KEPT, LEAST_FILL_KEPT, MOST_NOISE_M, MOST_SPRAY, Limits
from lidar_perception.stages.health.readings import SECTOR_DEG, SECTORS, Readings, take_readings
from lidar_perception.stages.health.weather import look_at_weather
from lidar_perception.stages.range_image import Mounting, RangeImage

_KINDS = ("noise", "spray", "blockage")
_NOISE, _SPRAY, _BLOCKAGE = range(len(_KINDS))
_NARROWEST_SECTORS = 3  # A bush or a black car can upset one or two.
_NEARLY_EMPTY = 0.1  # Below this share of its least fill, even a single sector counts as blocked.
_COVERED_SHARE = 0.9  # If this share of the beams is silent, they are not dead, but the whole sensor is covered.

_IN_VIEW_FILL = 0.02
_OUT_OF_VIEW_DEG = 150  # An empty stretch that is this wide lies outside the field of view.
_BODY_LEAVES = 0.4  # The body leaves a sector at least this share of the median sector's fill.
_WEAKEST_WATCHED_BEAM = 0.2  # As a share of the fullest beam's fill.

# How much of the way to each sweep's fill the usual one goes. It rises fast, since a first sweep may be partial.
_RISING_SHARE = 0.3
_FALLING_SHARE = 0.02

# The severities of spray from which the air counts as wet: in a stretch of sectors, and in half of those in view.
_WET = 0.55
_WET_ALL_ROUND = 0.17

_SCORE_POWER = 4
_HIGHEST_SEVERITY = 100


@dataclass(frozen=True, eq=False)
class Health:
    """The state of a LiDAR in one sweep.

    `scores` has one value from 0 to 1 for each sector, with 0.5 at the limit.
    `airborne` marks the points that are flakes or spray, and is None while the air is clear.
    """

    scores: Doubles
    faults: tuple[Fault, ...]
    warning: str = ""
    airborne: Bools | None = None


class HealthMonitor:
    """Watches the sweeps of one LiDAR for faults. It starts afresh when time goes back, but not after a pause."""

    def __init__(self, settings: HealthSettings) -> None:
        self._calibration = settings.calibration
        self._limits = read_document(Path(self._calibration).expanduser(), Limits) if self._calibration else None
        self._timeline = Timeline()
        self._usual_fill = np.zeros(SECTORS)
        self._usual_beam_fill = np.zeros(0)
        self._faulty_sectors = Debounce((len(_KINDS), SECTORS))
        self._dead_beams = Debounce((0,))
        self._snowing = Debounce((1,))

    def observe(
        self,
        stamp_ns: int,
        image: RangeImage,
        mounting: Mounting,
        settings: HealthSettings,
        intensity: Floats | None = None,
    ) -> Health:
        """Take the next sweep's range image, and return the sensor's state."""
        now = take_readings(image, mounting)
        is_start = self._timeline.advance(stamp_ns) != "on"
        self._forget_if_needed(now, is_start=is_start)
        limits, warning = self._limits_for(image, now)
        hold_ns = round(settings.hold_s * 1e9)

        noise, spray, blockage = self._severities(now, limits)
        severities = _widespread(np.array([noise, spray, blockage]) * settings.sensitivity)
        severities[_BLOCKAGE] = np.maximum(severities[_BLOCKAGE], blockage * _NEARLY_EMPTY * settings.sensitivity)
        silent = self._silent_beams(now, image, limits)
        self._usual_fill = _learned(self._usual_fill, now.fill, blockage < 1)
        self._usual_beam_fill = _learned(self._usual_beam_fill, now.beam_fill, ~silent)

        faulty_sectors = self._faulty_sectors(severities > 1, stamp_ns, hold_ns)
        dead_beams = self._dead_beams(silent, stamp_ns, hold_ns)
        faults = _faults(faulty_sectors, dead_beams, image, mounting)

        wet, wetness_all_round = _wet_sectors(spray, now.fill)
        weather = None
        if wet.any() or is_start:  # At the start it only compiles, so that the first snow does not have to wait.
            weather = look_at_weather(image, mounting, wet, intensity)
        snows = weather is not None and weather.faint and wetness_all_round * settings.sensitivity > 1
        if is_start:  # Thousands of flakes are no passing fault, so there is no need to wait at the start.
            self._snowing = Debounce((1,), snows)
        if self._snowing(np.array([snows]), stamp_ns, hold_ns)[0]:
            faults.append(SNOWFALL)
            severities[[_NOISE, _SPRAY]] = 0  # No sector stands out by its snow, and `airborne` says where that is.
        airborne = weather.airborne if weather and wet.any() else None
        return Health(_scores(severities), tuple(faults), warning, airborne)

    def _forget_if_needed(self, now: Readings, *, is_start: bool) -> None:
        """Take this sweep for the usual one at a start. The beams also start afresh when their number changes."""
        if is_start:
            self._usual_fill = now.fill
            self._faulty_sectors = Debounce((len(_KINDS), SECTORS))
        if is_start or len(now.beam_fill) != len(self._usual_beam_fill):
            self._usual_beam_fill = now.beam_fill
            self._dead_beams = Debounce((len(now.beam_fill),))

    def _limits_for(self, image: RangeImage, now: Readings) -> tuple[Limits | None, str]:
        """The calibrated limits if they are this sensor's, and a warning if they are another's."""
        limits = self._limits
        name = image.sensor.name
        if limits and (limits.sensor != name or len(limits.least_beam_fill) != len(now.beam_fill)):
            return None, f"{self._calibration} is for {limits.sensor}, not {name}. Run `health calibrate`."
        return limits, ""

    def _severities(self, now: Readings, limits: Limits | None) -> tuple[Doubles, Doubles, Doubles]:
        """Each sector's severity of noise, of spray and of blockage."""
        if limits:
            noise = now.noise_m / limits.most_noise_m
            spray = now.spray / limits.most_spray
            least_fill = np.array(limits.least_fill)
        else:
            noise = now.noise_m / np.maximum(MOST_NOISE_M, now.grass_m)
            spray = now.spray / MOST_SPRAY
            least_fill = self._least_fill()
        return noise, spray, least_fill / np.maximum(now.fill, 1e-3)

    def _silent_beams(self, now: Readings, image: RangeImage, limits: Limits | None) -> Bools:
        """The beams that return too little in this sweep."""
        least = np.array(limits.least_beam_fill) if limits else self._least_beam_fill(now, image)
        silent = now.beam_fill < least
        return silent if silent.mean() < _COVERED_SHARE else np.zeros_like(silent)

    def _least_fill(self) -> Doubles:
        """Each sector's least fill without a calibration.

        The body hides only a part of a sector's ground, so even an empty sector should return something. But a wide
        stretch that was always empty is out of view.
        """
        in_view = self._usual_fill > _IN_VIEW_FILL
        empty = (~in_view).astype(np.float64)
        out_of_view = _with_neighbours(_widespread(empty, _OUT_OF_VIEW_DEG // SECTOR_DEG) > 0)
        typical = np.median(self._usual_fill[in_view]) if in_view.any() else 0.0
        return np.asarray(LEAST_FILL_KEPT * np.maximum(self._usual_fill, _BODY_LEAVES * typical) * ~out_of_view)

    def _least_beam_fill(self, now: Readings, image: RangeImage) -> Doubles:
        """Each beam's least fill without a calibration.

        Sky cannot lie below a beam with returns, nor the body above one. So a beam between two others should return
        about as much as the weaker of them, and one that looks at the ground as much as it usually does.
        """
        fullest_above = np.maximum.accumulate(now.beam_fill)
        fullest_below = np.maximum.accumulate(now.beam_fill[::-1])[::-1]
        by_neighbours = np.minimum(fullest_above, fullest_below) * image.sensor.has_beams
        usual = self._usual_beam_fill
        if not image.sensor.has_beams:  # A sparse beam wanders between a grid's rows, so a lone row may well go empty.
            padded = np.pad(usual, 1, "reflect")
            usual = np.minimum.reduce([padded[:-2], usual, padded[2:]])
        expected = np.maximum(by_neighbours, usual * now.beam_grounded)
        watched = expected > _WEAKEST_WATCHED_BEAM * now.beam_fill.max()
        return np.asarray(LEAST_BEAM_KEPT * expected * watched)


def _faults(faulty_sectors: Bools, dead_beams: Bools, image: RangeImage, mounting: Mounting) -> list[Fault]:
    """The lasting faults in words. `faulty_sectors` is by kind and sector."""
    faulty_sectors[_NOISE] &= ~faulty_sectors[_SPRAY]  # Spray is rough too.
    faults: list[Fault] = []
    for kind, faulty in zip(_KINDS, faulty_sectors, strict=True):
        faults.extend(sector_faults(kind, faulty))
    if dead_beams.any():
        elevations_deg = image.sensor.row_elevations_deg[:: -1 if mounting.upside_down else 1]
        # Scan unfolding counts the beams that it finds, and so cannot tell which are missing.
        faults.append(beam_fault(dead_beams, None if image.rows_from == "unfolding" else elevations_deg))
    return faults


def _wet_sectors(spray: Doubles, fill: Doubles) -> tuple[Bools, float]:
    """The sectors with wet air, and how wet it is all round, where 1 is the limit. `spray` is its severity."""
    in_view = fill > _IN_VIEW_FILL
    all_round = float(np.median(spray[in_view])) / _WET_ALL_ROUND if in_view.any() else 0.0
    wet = (_widespread(spray) > _WET) | (all_round > 1)
    return _with_neighbours(wet), all_round


def _scores(severities: Doubles) -> Doubles:
    """Each sector's worst severity as a score from 0 to 1, which rises steeply through 0.5 at the limit."""
    odds = np.minimum(severities.max(axis=0), _HIGHEST_SEVERITY) ** _SCORE_POWER
    return np.asarray(odds / (1 + odds))


def _widespread(values: Doubles, width: int = _NARROWEST_SECTORS) -> Doubles:
    """Each sector's value, as far as `width` neighbouring sectors that include it share it: a morphological opening."""
    steps = np.arange(width)[:, None]
    sectors = np.arange(SECTORS)
    shared = values[..., (sectors + steps) % SECTORS].min(axis=-2)
    return np.asarray(shared[..., (sectors - steps) % SECTORS].max(axis=-2))


def _with_neighbours(sectors: Bools) -> Bools:
    return sectors | np.roll(sectors, 1) | np.roll(sectors, -1)


def _learned(usual: Doubles, now: Doubles, healthy: Bools) -> Doubles:
    """The usual fill after one more sweep. It follows only what is healthy, so that a fault never becomes usual."""
    share = np.where(now > usual, _RISING_SHARE, _FALLING_SHARE)
    return np.asarray(usual + healthy * share * (now - usual))
