"""What one sweep shows of the sensor's state, by sector and by beam."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.range_image import Mounting, RangeImage

SECTOR_DEG = 5
SECTORS = 360 // SECTOR_DEG
_GROUND_WITHIN_M, _GROUND_M = 30.0, 0.2
_WINDOW_M = 0.6  # A nearer return comes from something on the sensor.
_SPRAY_WITHIN_M = 15.0
_WIDEST_GAP = 4
_FEWEST_TRIPLES, _FEWEST_ROWS = 8, 8
_SMOOTHEST_SHARE = 0.03
_GRASS_M = 0.013
_F = np.float32


class Readings(NamedTuple):
    """Sector 0 starts at an azimuth of -180°, in the cloud's frame, and beam 0 is the highest.

    `noise_m` is the roughness of a sector's smoothest rows. A hedge can fill them all, so a sector that shows no
    ground is at most as noisy as its neighbours that do. `grass_m` is what grass would show to its steepest beam.
    `spray` is the share of its pixels that hold a near return with nothing around it.
    `fill` is the share of returns among its pixels that look at the ground, where neither sky nor distance can
    excuse a missing one. `beam_fill` is each beam's share of returns, and `beam_grounded` whether it looks there.
    """

    noise_m: Doubles
    grass_m: Doubles
    spray: Doubles
    fill: Doubles
    beam_fill: Doubles
    beam_grounded: Doubles


def sector_of(azimuth_deg: Doubles) -> Ints:
    return np.asarray((azimuth_deg + 180) // SECTOR_DEG % SECTORS, np.int32)


def take_readings(image: RangeImage, mounting: Mounting) -> Readings:
    way = -1 if mounting.upside_down else 1
    azimuths, elevations = image.sensor.column_azimuths_deg[::way], image.sensor.row_elevations_deg[::way]
    sector = sector_of(azimuths)
    returns, mean_range_m, lonely, noise_m = _count(image.point, image.range_m, sector)
    columns = np.bincount(sector, minlength=SECTORS)
    middles, up = np.radians((np.arange(SECTORS) + 0.5) * SECTOR_DEG - 180), mounting.sensor_to_level[2, :3]
    tilt = up[0] * np.cos(middles) + up[1] * np.sin(middles)
    rise = np.cos(np.radians(elevations))[:, None] * tilt + np.sin(np.radians(elevations))[:, None] * up[2]
    grounded = rise < -max(mounting.sensor_to_level[2, 3], 0.1) / _GROUND_WITHIN_M
    on_ground = (
        grounded
        & (returns >= _FEWEST_TRIPLES)
        & (np.abs(mean_range_m * rise + mounting.sensor_to_level[2, 3]) < _GROUND_M)
    )
    if len(judges := np.flatnonzero(on_ground.sum(axis=0) >= 2)):
        noise_m = np.minimum(noise_m, np.interp(np.arange(SECTORS), judges, noise_m[judges], period=SECTORS))
    grounded[:, ~grounded.any(axis=0)] = True  # A sensor that sees no ground is judged by all its beams.
    return Readings(
        noise_m=noise_m,
        grass_m=_GRASS_M / np.maximum(-rise.min(axis=0), 0.15),
        spray=lonely / np.maximum(columns * len(elevations), 1),
        fill=(returns * grounded).sum(axis=0) / np.maximum(columns * grounded.sum(axis=0), 1),
        beam_fill=returns.sum(axis=1) / len(sector),
        beam_grounded=grounded[:, columns > 0].mean(axis=1),
    )


@finite_kernel
def _count(point: Ints, range_m: Floats, sector: Ints) -> tuple[Ints, Doubles, Ints, Doubles]:
    rows, columns = point.shape
    ranges = np.zeros((rows + 2, columns + 4), np.float32)
    for row in range(rows):
        for c in range(columns):
            ranges[row + 1, c + 2] = range_m[point[row, c]] if point[row, c] >= 0 else _F(0)
    returns, triples = np.zeros((rows, SECTORS), np.int32), np.zeros((SECTORS, rows), np.int32)
    lonely, bends = np.zeros(SECTORS, np.int32), np.zeros((SECTORS, rows), np.float32)
    total_m = np.zeros((rows, SECTORS))
    for row in range(rows):
        line, first, middle = ranges[row + 1, 2:], -2 * _WIDEST_GAP, -_WIDEST_GAP - 1
        for c in range(columns):
            if line[c] < _WINDOW_M:
                continue
            returns[row, sector[c]] += 1
            total_m[row, sector[c]] += line[c]
            if c - first <= 2 * _WIDEST_GAP and first >= 0:
                between = line[first] + (line[c] - line[first]) * _F(middle - first) / _F(c - first)
                bends[sector[middle], row] += abs(line[middle] - between)
                triples[sector[middle], row] += 1
            if line[c] < _SPRAY_WITHIN_M and (middle < 0 or abs(line[c] - line[middle]) > _F(0.1) * line[c]):
                lonely[sector[c]] += _stands_alone(ranges, row + 1, c + 2)
            first, middle = middle, c
    noise_m = np.zeros(SECTORS)
    for s in range(SECTORS):
        counted = triples[s] >= _FEWEST_TRIPLES
        if counted.sum() >= _FEWEST_ROWS:  # For Gaussian noise, the mean bend is within 3 % of its deviation.
            roughness = np.sort(bends[s][counted] / triples[s][counted])
            noise_m[s] = roughness[int(_SMOOTHEST_SHARE * len(roughness))]
    return returns, total_m / np.maximum(returns, 1), lonely, noise_m


@finite_kernel
def _stands_alone(ranges: Floats, row: int, column: int) -> bool:
    """No pixel above, below or within two to the side is about as far away."""
    limit = ranges[row, column] * _F(1.1) + _F(0.1)
    for down, right in ((-1, 0), (1, 0), (0, -2), (0, -1), (0, 1), (0, 2)):
        if _F(0.8) * ranges[row, column] < ranges[row + down, column + right] < limit:
            return False
    return True
