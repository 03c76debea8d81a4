"""A LiDAR's rays, and what it measures along them."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.classes import Label
from lidar_perception.core.sensor import Sensor
from lidar_perception.offline.simulation.scene import Hits

PERIOD_S = 0.1
MAX_RANGE_M = 120.0
MOST_INTENSITY = 255
_GRID_SCAN_S = 0.05
_GRASS_M = 0.02
_WHITE_REACH_M = 330  # How far a matt white surface that faces the beam could be seen.
_RANDOM_LOSS = 0.004  # The share of beams that is lost whatever they meet.
_SPECKLE = 0.18  # The intensity's relative deviation.
_WHITE_INTENSITY = 100


@dataclass(frozen=True, eq=False)
class ScanPattern:
    """The rays of one sweep: unit `directions` as (firings, rays of a firing, 3), and each firing's time up to 0."""

    directions: Floats
    times_s: Doubles


def scan_pattern(sensor: Sensor) -> ScanPattern:
    """The sensor's rays. Beams turn clockwise, lowest ring first. A grid is scanned row by row from the top."""
    azimuth = np.radians(sensor.column_azimuths_deg)
    elevation = np.radians(sensor.row_elevations_deg)
    if sensor.has_beams:
        azimuth = azimuth[:, None]
        elevation = elevation[::-1]
        duration_s = PERIOD_S * np.ptp(sensor.azimuth_range_deg) / 360
    else:
        elevation = elevation[:, None]
        duration_s = _GRID_SCAN_S
    flat = np.cos(elevation)
    directions = np.stack(np.broadcast_arrays(flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)), -1)
    times_s = np.linspace(0, -duration_s, len(directions), endpoint=False)[::-1]
    return ScanPattern(directions.astype(np.float32), times_s)


def measure(
    hits: Hits, directions: Floats, rng: np.random.Generator, *, range_noise_m: float, dropouts: bool
) -> tuple[Floats, Floats]:
    """Ranges, NaN without a return, and intensities on Velodyne's scale: 100 is matt white, 255 the limit."""
    count = len(directions)
    facing = np.abs(np.einsum("ij,ij->i", hits.normal, directions))
    lost = hits.distance_m > MAX_RANGE_M
    if dropouts:  # Glass and dark paint lose beams anywhere; weak echoes fade with range and at grazing angles.
        reach_m = _WHITE_REACH_M * np.sqrt(hits.reflectance * np.sqrt(facing))
        lost |= rng.random(count, np.float32) < hits.loss + _RANDOM_LOSS
        lost |= hits.distance_m > reach_m * rng.uniform(0.7, 1.3, count)
    range_m = hits.distance_m.copy()
    if range_noise_m:
        grass_m = _GRASS_M * (hits.label == Label.TERRAIN) / np.maximum(facing, 0.3)
        range_m += np.hypot(range_noise_m, grass_m) * rng.standard_normal(count, np.float32)
    lost |= range_m <= 0
    speckle = 1 + _SPECKLE * rng.standard_normal(count, np.float32)
    echo = _WHITE_INTENSITY * hits.reflectance * (0.75 + 0.25 * facing) * speckle
    intensity = np.rint(echo).clip(0, MOST_INTENSITY)
    range_m[lost] = np.nan
    intensity[lost] = 0
    return range_m, intensity
