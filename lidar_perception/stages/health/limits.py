"""Where a reading becomes a fault: by default, or as calibrated on a clean recording."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Group
from lidar_perception.stages.health.readings import SECTORS, Readings

MOST_NOISE_M = 0.035
MOST_SPRAY = 0.035
LEAST_FILL_KEPT = 0.35  # The share that a sector must keep of what it usually returns.
LEAST_BEAM_KEPT = 0.05  # The same for a beam.

_MARGIN = 1.5  # The factor between the worst of a clean recording and a calibrated limit.
_FEWEST_SWEEPS = 10
_HIDDEN_SECTOR_FILL = 0.1  # A sector or a beam whose fill fell this low in a clean recording is not watched.
_HIDDEN_BEAM_FILL = 0.2
_DECIMALS = 4

_Positive = Annotated[float, Field(gt=0)]
_Share = Annotated[float, Field(ge=0, le=1)]


class Limits(Group):
    """The file of `health calibrate`. A least fill of 0 marks what the vehicle hides, or a beam that sees sky."""

    format_version: int = Field(default=1, ge=1, le=1)
    sensor: str
    most_noise_m: tuple[_Positive, ...] = Field(min_length=SECTORS, max_length=SECTORS)
    most_spray: tuple[_Positive, ...] = Field(min_length=SECTORS, max_length=SECTORS)
    least_fill: tuple[_Share, ...] = Field(min_length=SECTORS, max_length=SECTORS)
    least_beam_fill: tuple[_Share, ...]


def calibrate(views: Iterable[tuple[str, Readings]]) -> Limits:
    """The limits for a clean recording, from the sensor's name and the readings of each of its sweeps.

    They lie a margin beyond the worst that two sweeps in a row showed.
    """
    series: _Series | None = None
    for sensor, readings in views:
        if series and series.is_of(sensor, readings):
            series.add(readings)
        elif series and series.pairs >= _FEWEST_SWEEPS:
            raise InputError(f"The sensor is recognised as {sensor} only in part of the recording. Pass --sensor.")
        else:  # A first sweep may be partial, and so be taken for another sensor's.
            series = _Series(sensor, readings)
    if series is None or series.pairs + 1 < _FEWEST_SWEEPS:
        raise InputError(f"Calibration needs {_FEWEST_SWEEPS} sweeps with returns. Record a few minutes of driving.")
    return series.limits()


class _Series:
    """The worst readings in consecutive sweeps of one sensor."""

    def __init__(self, sensor: str, first: Readings) -> None:
        self.pairs = 0
        self._sensor = sensor
        self._latest = first
        self._worst = np.full_like(_badness(first), -np.inf)
        self._total_fill = np.zeros(SECTORS)

    def is_of(self, sensor: str, readings: Readings) -> bool:
        """Whether a sweep is of this series' sensor."""
        return sensor == self._sensor and len(readings.beam_fill) == len(self._latest.beam_fill)

    def add(self, readings: Readings) -> None:
        """Take the next sweep's readings."""
        lasting = np.minimum(_badness(self._latest), _badness(readings))
        self._worst = np.maximum(self._worst, lasting)
        self._total_fill = self._total_fill + readings.fill
        self._latest = readings
        self.pairs += 1

    def limits(self) -> Limits:
        """The limits so far. Those for noise and spray are never stricter than the defaults."""
        noise_m, spray, fill, beam_fill = np.split(np.abs(self._worst), [SECTORS, 2 * SECTORS, 3 * SECTORS])
        default_noise_m = np.maximum(MOST_NOISE_M, self._latest.grass_m)
        least_fill = np.minimum(LEAST_FILL_KEPT * self._total_fill / self.pairs, fill / _MARGIN)
        return Limits(
            sensor=self._sensor,
            most_noise_m=_stored(np.maximum(_MARGIN * noise_m, default_noise_m)),
            most_spray=_stored(np.maximum(_MARGIN * spray, MOST_SPRAY)),
            least_fill=_stored(least_fill * (fill > _HIDDEN_SECTOR_FILL)),
            least_beam_fill=_stored(LEAST_BEAM_KEPT * beam_fill * (beam_fill > _HIDDEN_BEAM_FILL)),
        )


def _badness(readings: Readings) -> Doubles:
    """All readings in one array, signed so that higher is worse."""
    return np.concatenate([readings.noise_m, readings.spray, -readings.fill, -readings.beam_fill])


def _stored(values: Doubles) -> tuple[float, ...]:
    return tuple(values.round(_DECIMALS).tolist())
