"""Times per point that count in no unit of time, but in shares of the sweep, in columns or in degrees.

Read as any unit, they make the sweep far too short or too long for the rate at which the sweeps come.
"""

import math
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew.correction import time_span

_KEPT_GAPS = 9
_PERIODS_S = (0.025, 0.25)  # No LiDAR turns faster or slower.
_USUAL_SHARES = (0.25, 2.0)  # Of the time between two sweeps, for which one of them lasts.
_WHOLE_SWEEP_S = 1e-3  # Shares from 0 to 1 are too long for seconds, and so are read as milliseconds.
_LEAST_SHARE_SEEN = 0.9
_SAMPLED_POINTS = 200
_LEAST_TURNS = 0.15
_OFF_LINE_TURNS = 0.03
_STRETCHED = (
    "The points' times do not fit the rate of the sweeps in any unit, and were taken as shares of a sweep. "
    "Set the driver to give seconds from the stamp."
)


class TimeScale:
    """Brings the times of one LiDAR's sweeps, given in order, to seconds."""

    def __init__(self) -> None:
        self._stamp_ns: int | None = None
        self._gaps_s: list[float] = []

    def advance(self, sweep: Sweep) -> None:
        """Take a sweep's stamp."""
        self._gaps_s = self._gaps_up_to(sweep)
        self._stamp_ns = sweep.stamp_ns

    def in_seconds(self, sweep: Sweep, settings: DeskewSettings) -> Sweep:
        """The latest or the next sweep: as it came, or with its times stretched to the period and a warning."""
        if sweep.time_s is None:
            return sweep
        first_s, last_s = time_span(sweep.time_s, sweep.xyz)
        gaps_s = sorted(self._gaps_up_to(sweep))
        gap_s = gaps_s[len(gaps_s) // 3] if gaps_s else settings.sweep_period_s  # Dropped sweeps do not lengthen it.
        if first_s == last_s or _is_within((last_s - first_s) / gap_s, _USUAL_SHARES):
            return sweep
        whole_s = _whole_sweep_s(sweep, sweep.time_s, last_s - first_s)
        if whole_s is None or _is_within(whole_s, _PERIODS_S):
            return sweep
        if not gaps_s and whole_s > _PERIODS_S[1]:  # It may be a slow scanner, as the next stamp will show.
            return sweep
        period_s = gap_s if _is_within(gap_s, _PERIODS_S) else settings.sweep_period_s
        time_s = sweep.time_s * np.float32(period_s / whole_s)
        return replace(sweep, time_s=time_s, warnings=(*sweep.warnings, _STRETCHED))

    def _gaps_up_to(self, sweep: Sweep) -> list[float]:
        """The latest times from sweep to sweep."""
        if self._stamp_ns is None or sweep.stamp_ns <= self._stamp_ns:
            return self._gaps_s
        return [*self._gaps_s, (sweep.stamp_ns - self._stamp_ns) * 1e-9][-_KEPT_GAPS:]


def _whole_sweep_s(sweep: Sweep, time_s: Floats, span_s: float) -> float | None:
    """How long a whole sweep lasts by its times: from 0 to 1, or else one turn. None if that cannot be told."""
    if _LEAST_SHARE_SEEN < span_s / _WHOLE_SWEEP_S < 1 + 1e-3:
        return _WHOLE_SWEEP_S
    returns = np.flatnonzero(sweep.valid & np.isfinite(time_s))
    sample = returns[np.random.default_rng(0).integers(len(returns), size=_SAMPLED_POINTS)]
    sample = sample[np.argsort(time_s[sample])]
    shares = (time_s[sample] - time_s[sample[0]]).astype(np.float64) / span_s
    turns = np.unwrap(np.arctan2(sweep.xyz[sample, 1], sweep.xyz[sample, 0])) / math.tau
    line = np.linalg.lstsq(np.c_[shares, np.ones(len(shares))], turns, rcond=None)[0]
    spins = abs(line[0]) > _LEAST_TURNS and np.std(turns - np.polyval(line, shares)) < _OFF_LINE_TURNS
    return span_s / float(abs(line[0])) if spins else None


def _is_within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
