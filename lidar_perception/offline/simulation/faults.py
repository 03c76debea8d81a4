"""Faults of a LiDAR, put into any sweep."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.core.settings import Group
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.projection import Projector

FaultKind = Literal["noise", "spray", "fog", "snow", "blockage", "dead_beams"]
_USUAL_STRENGTH = {"noise": 0.1, "spray": 0.15, "fog": 0.5, "snow": 0.1, "blockage": 1.0, "dead_beams": 0.1}
_NEAREST_NOISY_M = 0.01
_SPRAY_RANGE_M = 1.0, 8.0
_FOG_RANGE_M = 15.0  # At this range, fog takes `strength` of the returns.
_FOG_ECHO_SHARE = 0.5  # Of the returns that it takes. These come back from the droplets.
_FOG_ECHO_DEPTH_M = 3.0
_FLAKE_RANGE_M = 5.0  # The median.
_FLAKE_LOG_SPREAD = 0.6
_NEAREST_FLAKE_M = 0.8
_FLAKE_NOISE_M = 0.02
_FLAKE_ECHO = 0.05  # Of the sweep's median intensity.
_APERTURE_M = 0.015
_MOST_FURTHER_FIRINGS = 8


class InjectedFault(Group):
    """A fault to put into sweeps: its kind, how strong it is, and where it lies.

    `strength` is a deviation in metres for noise, and otherwise the share of returns or of beams that it takes.
    `sector_deg` runs to the left, from its first azimuth to its second. Dead beams are dead all round.
    """

    kind: FaultKind
    strength: float | None = Field(default=None, gt=0, le=1)
    sector_deg: tuple[float, float] = (-180.0, 180.0)

    def covers(self, azimuth_deg: Doubles) -> Bools:
        """Whether each azimuth lies in the fault's sector."""
        start, stop = self.sector_deg
        width_deg = (stop - start) % 360 or 360
        return np.asarray((azimuth_deg - start) % 360 < width_deg)


class FaultInjector:
    """Called with a sweep, it returns that sweep with the fault in it.

    Points keep their order. Lost ones become NaN, and they and false ones lose their label.
    """

    def __init__(self, fault: InjectedFault, seed: int = 0) -> None:
        self._fault = fault
        self._strength = fault.strength or _USUAL_STRENGTH[fault.kind]
        self._rng = np.random.default_rng(seed)
        self._projector = Projector()

    def __call__(self, sweep: Sweep) -> Sweep:
        """The sweep with the fault in it."""
        kind = self._fault.kind
        xyz = np.where(sweep.valid[:, None], sweep.xyz, np.float32(1))
        range_m = np.linalg.norm(xyz, axis=1)
        azimuth_deg = np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0], dtype=np.float64))
        chance = self._rng.random(len(sweep))

        # Each kind says which points it hits, and their new range, which is NaN for those that are lost.
        hit = sweep.valid & self._fault.covers(azimuth_deg)
        new_m = np.full(len(sweep), np.nan)
        if kind == "noise":
            new_m = np.maximum(range_m + self._rng.normal(0, self._strength, len(sweep)), _NEAREST_NOISY_M)
        elif kind == "spray":
            new_m = self._rng.uniform(*_SPRAY_RANGE_M, len(sweep))
            hit &= (chance < self._strength) & (new_m < range_m)
        elif kind == "fog":
            new_m = self._fog_echo_ranges(range_m)
            hit &= chance > (1 - self._strength) ** (range_m / _FOG_RANGE_M)
        elif kind == "snow":
            flake_m = self._flake_ranges(sweep)
            new_m = np.minimum(flake_m, range_m)
            hit &= flake_m < range_m
            sweep = self._with_faint_echoes(sweep, hit)
        elif kind == "blockage":
            hit &= chance < self._strength
        else:
            hit = self._on_dead_beams(sweep)

        changed = np.where(hit[:, None], xyz * (new_m / range_m)[:, None], sweep.xyz)
        label = sweep.label
        if label is not None and kind != "noise":
            label = label * ~hit
        return replace(sweep, xyz=changed, label=label)

    def _fog_echo_ranges(self, range_m: Floats) -> Doubles:
        """For each point, the range at which droplets in front of it would echo, or NaN."""
        echo_m = _SPRAY_RANGE_M[0] + self._rng.exponential(_FOG_ECHO_DEPTH_M, len(range_m))
        echoes = self._rng.random(len(range_m)) < _FOG_ECHO_SHARE
        return np.where(echoes & (echo_m < range_m), echo_m, np.nan)

    def _flake_ranges(self, sweep: Sweep) -> Doubles:
        """For each point, the range of the flake in its beam, or infinity. A near flake lasts for several firings."""
        rng = self._rng
        image = self._projector.project(sweep)
        pixels = image.point.size
        step_rad = np.radians(np.ptp(image.sensor.azimuth_range_deg)) / image.sensor.columns
        flake_m = np.maximum(_FLAKE_RANGE_M * rng.lognormal(0, _FLAKE_LOG_SPREAD, pixels), _NEAREST_FLAKE_M)
        further_firings = _APERTURE_M / (flake_m * step_rad) * rng.uniform(0, 2, pixels)
        firings = 1 + np.minimum(further_firings, _MOST_FURTHER_FIRINGS).astype(int)
        has_flake = rng.random(pixels) < self._strength / firings.mean()
        firings *= has_flake
        nearest_m = np.full(pixels, np.inf)
        for later in range(firings.max()):
            lasting_m = np.where(firings > later, flake_m, np.inf)
            nearest_m = np.minimum(nearest_m, np.roll(lasting_m, later))
        return np.asarray(nearest_m[image.pixel] + rng.normal(0, _FLAKE_NOISE_M, len(sweep)))

    def _with_faint_echoes(self, sweep: Sweep, on_flake: Bools) -> Sweep:
        """The sweep in which the points on flakes have a flake's intensity."""
        if sweep.intensity is None or not on_flake.any():
            return sweep
        faint = self._rng.exponential(_FLAKE_ECHO, len(sweep)) * np.median(sweep.intensity[sweep.valid])
        return replace(sweep, intensity=np.where(on_flake, faint, sweep.intensity))

    def _on_dead_beams(self, sweep: Sweep) -> Bools:
        """Whether each point lies on a dead beam. Those are neighbours in the lower half of the fan."""
        image = self._projector.project(sweep)
        rows, columns = image.point.shape
        count = max(round(self._strength * rows), 1)
        first = (rows - count) * 2 // 3
        if sweep.ring is None or image.rows_from != "ring":
            row = image.pixel // columns
            return np.asarray((first <= row) & (row < first + count))
        # A hidden point's pixel may be another beam's, so the rings are asked where there are any.
        in_dead_rows = image.point[first : first + count]
        return np.isin(sweep.ring, sweep.ring[in_dead_rows[in_dead_rows >= 0]])
