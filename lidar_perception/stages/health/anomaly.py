"""The published anomaly score, which joins the realism network's with the health monitor's readings."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.stages.health.debounce import LONGEST_PAUSE_NS
from lidar_perception.stages.health.monitor import Health
from lidar_perception.stages.health.readings import SECTOR_MIDDLES_DEG, SECTORS
from lidar_perception.stages.realism import Regions

_NETWORK_SHARE = 0.25  # The network's weight in a score. The rest is the monitor's.
_NEWEST_SHARE = 0.6  # The newest sweep's weight. The rest is the earlier sweeps'.
_MOST_AIRBORNE = 0.05  # A region with this share of airborne returns scores 0.5.
_AIRBORNE_WITHIN_M = 30
_SOLID_STRIDE = 7  # Solid returns are many, so only one in so many is counted.


class SteadyAnomaly:
    """Smooths the anomaly over time. It does so by sector, because regions move while a fault keeps its direction."""

    def __init__(self) -> None:
        self._stamp_ns: int | None = None
        self._scores = np.zeros(SECTORS)

    def __call__(self, regions: Regions, health: Health, stamp_ns: int, xyz: Floats) -> Regions:
        """The next sweep's regions with their steady anomaly. `xyz` is what the regions were made from."""
        if not len(regions.centres):
            return regions
        azimuth_deg = np.degrees(np.arctan2(regions.centres[:, 1], regions.centres[:, 0]))
        learned = np.interp(SECTOR_MIDDLES_DEG, azimuth_deg, regions.anomaly, period=360)
        scores = _NETWORK_SHARE * learned + (1 - _NETWORK_SHARE) * health.scores
        if self._stamp_ns is not None and 0 < stamp_ns - self._stamp_ns <= LONGEST_PAUSE_NS:
            scores = _NEWEST_SHARE * scores + (1 - _NEWEST_SHARE) * self._scores
        self._stamp_ns = stamp_ns
        self._scores = scores
        anomaly = np.interp(azimuth_deg, SECTOR_MIDDLES_DEG, scores, period=360)
        if health.airborne is not None:
            share = _airborne_shares(regions.centres, xyz, health.airborne)
            anomaly = np.maximum(anomaly, share / (share + _MOST_AIRBORNE))
        return replace(regions, anomaly=anomaly.astype(np.float32))


def _airborne_shares(centres: Floats, xyz: Floats, airborne: Bools) -> Doubles:
    """For each region, the airborne share of the returns that are nearest to it."""
    shares = np.zeros(len(centres))
    near = np.flatnonzero(np.linalg.norm(centres, axis=1) < _AIRBORNE_WITHIN_M)
    if len(near):
        loose = _nearest_counts(centres[near], xyz.compress(airborne, 0))
        solid = _nearest_counts(centres[near], xyz[::_SOLID_STRIDE][~airborne[::_SOLID_STRIDE]])
        shares[near] = loose / np.maximum(loose + _SOLID_STRIDE * solid, 1)
    return shares


def _nearest_counts(centres: Floats, points: Floats) -> Doubles:
    """For each centre, how many of the points around the sensor are nearest to it."""
    points = points[np.einsum("ij,ij->i", points, points) < _AIRBORNE_WITHIN_M**2]
    closeness = points @ centres.T - (centres**2).sum(1) / 2  # For one point, this falls with the squared distance.
    return np.bincount(closeness.argmax(1), minlength=len(centres)).astype(np.float64)
