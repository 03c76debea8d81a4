"""Changes that show a scan as a robot's LiDAR would see it: from low down, tilted, on a slope, or without rings."""

from dataclasses import replace

import numpy as np

from lidar_perception.offline.training.segmentation.recasting import recast
from lidar_perception.offline.training.segmentation.scan import Scan
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

_GRADES = (0.05, 0.25)
_UPHILL_CHANCE = 0.7  # Of a way down, a LiDAR sees little.
_RAMP_STARTS_M = (2, 15)
_RAMP_LENGTHS_M = (5, 40)
_RAMP_HEADING_SPREAD_RAD = 0.6

_LOW_HEIGHTS_M = (0.2, 1.0)
_LOW_SPACINGS_DEG = (0.35, 1.4)
_LOW_VIEW_DEG = 22.5  # Up and down.

# A sensor without rings, such as a Mid-360, gets a coarse grid in which each point lies anywhere within its pixel.
SCATTERED_COLUMNS_DEG = (0.45, 1.2)
_SCATTERED_ROW_SHARES = (1.4, 2.6)  # A row's height over a column's width.
_SCATTERED_HEIGHTS_M = (0.3, 1.4)
_SCATTERED_LOWEST_DEG = (-14, -6)
_SCATTERED_ROWS = (16, 24)
_SCATTERED_LOSSES = (0.05, 0.45)
_TILTED_CHANCE = 0.5
_MOST_TILT_DEG = 30
_FINE_BEAMS_DEG = np.linspace(40, -40, 201)  # From which the scattered directions are taken.


def on_a_ramp(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan as its beams would see it if the land rose or fell from some way ahead."""
    planes = scan.planes.copy()
    middle_rad = -np.radians(scan.step_deg) * planes.shape[2] / 2
    heading_rad = rng.normal(middle_rad, _RAMP_HEADING_SPREAD_RAD)
    ahead_m = planes[X] * np.cos(heading_rad) + planes[Y] * np.sin(heading_rad)
    grade = rng.uniform(*_GRADES) * (1 if rng.random() < _UPHILL_CHANCE else -1)
    planes[Z] += grade * np.clip(ahead_m - rng.uniform(*_RAMP_STARTS_M), 0, rng.uniform(*_RAMP_LENGTHS_M))
    return recast(replace(scan, planes=planes), scan.elevations_deg, scan.height_m)


def from_low_down(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan as evenly spaced beams would see it from a low robot, without the outer ones that would stay empty."""
    elevations_deg = np.arange(_LOW_VIEW_DEG, -_LOW_VIEW_DEG, -rng.uniform(*_LOW_SPACINGS_DEG))
    low = recast(scan, elevations_deg, rng.uniform(*_LOW_HEIGHTS_M))
    filled = np.flatnonzero(low.planes[RANGE].any(axis=1))
    return low.rows(slice(filled[0], filled[-1] + 1)) if len(filled) > 1 else scan


def scattered(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan as a low sensor without rings would see it, level or tilted. Its columns must be coarse already."""
    fine = recast(scan, _FINE_BEAMS_DEG, rng.uniform(*_SCATTERED_HEIGHTS_M))
    columns = np.arange(scan.planes.shape[2])
    row_deg = scan.step_deg * rng.uniform(*_SCATTERED_ROW_SHARES)
    rows = int(rng.choice(_SCATTERED_ROWS))
    elevations_deg = rng.uniform(*_SCATTERED_LOWEST_DEG) + row_deg * np.arange(rows, 0, -1)
    tilt_deg = rng.uniform(0, _MOST_TILT_DEG) * (rng.random() < _TILTED_CHANCE)
    dip_deg = tilt_deg * np.cos(np.radians(columns * scan.step_deg + rng.uniform(0, 360)))
    wanted_deg = elevations_deg[:, None] - dip_deg - row_deg * rng.random((rows, len(columns)))
    beams = np.round((_FINE_BEAMS_DEG[0] - wanted_deg) / (_FINE_BEAMS_DEG[0] - _FINE_BEAMS_DEG[1])).astype(int)
    returns = (
        (beams >= 0) & (beams < len(_FINE_BEAMS_DEG)) & (rng.random(beams.shape) > rng.uniform(*_SCATTERED_LOSSES))
    )
    planes = fine.planes[:, beams * returns, columns] * returns
    return replace(fine, planes=planes, elevations_deg=elevations_deg)
