"""What one sweep shows of the sensor's state, by sector of azimuth and by beam."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.range_image import Mounting, RangeImage

SECTOR_DEG = 5
SECTORS = 360 // SECTOR_DEG
SECTOR_MIDDLES_DEG = (np.arange(SECTORS) + 0.5) * SECTOR_DEG - 180

_F = np.float32
_WINDOW_M = 0.6  # A nearer return comes from something on the sensor.

_GROUND_WITHIN_M = 30.0  # A beam looks at the ground if it would meet it within this range.
_ON_GROUND_M = 0.2
_LEAST_HEIGHT_M = 0.1
_FEWEST_GROUND_ROWS = 2
_GRASS_M = 0.013  # The roughness of grass, which a beam sees the more the flatter it looks.
_FLATTEST_SINE = 0.15

# Roughness is measured on triples of neighbouring returns, by how far the middle one lies off the others' line.
_WIDEST_GAP_COLUMNS = 4
_FEWEST_TRIPLES = 8
_FEWEST_ROWS = 8
_SMOOTHEST_SHARE = 0.03

# A return may be spray if it is near, and jumps from the one before it. Its neighbours must then lie outside a span.
_SPRAY_WITHIN_M = 15.0
_JUMP_SHARE = _F(0.1)
_NEARER_FACTOR = _F(0.8)
_FURTHER_FACTOR = _F(1.1)
_FURTHER_M = _F(0.1)


class Readings(NamedTuple):
    """One sweep's readings. Sector 0 starts at an azimuth of -180°, in the cloud's frame, and beam 0 is the highest.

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
    """The sector in which each azimuth lies."""
    return np.asarray((azimuth_deg + 180) // SECTOR_DEG % SECTORS, np.int32)


def take_readings(image: RangeImage, mounting: Mounting) -> Readings:
    """Measure noise, spray and fill in a range image."""
    order = -1 if mounting.upside_down else 1
    sector = sector_of(image.sensor.column_azimuths_deg[::order])
    elevations_deg = image.sensor.row_elevations_deg[::order]
    columns = np.bincount(sector, minlength=SECTORS)
    returns, mean_range_m, lone_returns, noise_m = _count(image.point, image.range_m, sector)

    height_m = mounting.sensor_to_level[2, 3]
    rise = _rises(elevations_deg, mounting.sensor_to_level[2, :3])
    grounded = rise < -max(height_m, _LEAST_HEIGHT_M) / _GROUND_WITHIN_M
    at_ground_height = np.abs(mean_range_m * rise + height_m) < _ON_GROUND_M
    noise_m = _capped_by_ground(noise_m, grounded & (returns >= _FEWEST_TRIPLES) & at_ground_height)
    grounded[:, ~grounded.any(axis=0)] = True  # A sensor that sees no ground is judged by all its beams.
    return Readings(
        noise_m=noise_m,
        grass_m=_GRASS_M / np.maximum(-rise.min(axis=0), _FLATTEST_SINE),
        spray=lone_returns / np.maximum(columns * len(elevations_deg), 1),
        fill=(returns * grounded).sum(axis=0) / np.maximum(columns * grounded.sum(axis=0), 1),
        beam_fill=returns.sum(axis=1) / len(sector),
        beam_grounded=grounded[:, columns > 0].mean(axis=1),
    )


def _rises(elevations_deg: Doubles, up: Doubles) -> Doubles:
    """The height that a ray gains with each metre, by row and sector. `up` is in the sensor's frame."""
    azimuths = np.radians(SECTOR_MIDDLES_DEG)
    elevations = np.radians(elevations_deg)
    tilt = up[0] * np.cos(azimuths) + up[1] * np.sin(azimuths)
    return np.asarray(np.cos(elevations)[:, None] * tilt + np.sin(elevations)[:, None] * up[2])


def _capped_by_ground(noise_m: Doubles, on_ground: Bools) -> Doubles:
    """Each sector's noise, at most that of the nearest sectors that show ground. `on_ground` is by row and sector."""
    with_ground = np.flatnonzero(on_ground.sum(axis=0) >= _FEWEST_GROUND_ROWS)
    if not len(with_ground):
        return noise_m
    cap_m = np.interp(np.arange(SECTORS), with_ground, noise_m[with_ground], period=SECTORS)
    return np.asarray(np.minimum(noise_m, cap_m))


@finite_kernel
def _count(point: Ints, range_m: Floats, sector: Ints) -> tuple[Ints, Doubles, Ints, Doubles]:
    """The returns and their mean range by row and sector, and then each sector's lone returns and noise."""
    rows, columns = point.shape
    ranges = np.zeros((rows + 2, columns + 4), np.float32)  # Its border spares `_stands_alone` any check of bounds.
    for row in range(rows):
        for c in range(columns):
            ranges[row + 1, c + 2] = range_m[point[row, c]] if point[row, c] >= 0 else _F(0)

    returns = np.zeros((rows, SECTORS), np.int32)
    total_m = np.zeros((rows, SECTORS))
    lone_returns = np.zeros(SECTORS, np.int32)
    triples = np.zeros((SECTORS, rows), np.int32)
    bends_m = np.zeros((SECTORS, rows), np.float32)
    for row in range(rows):
        line = ranges[row + 1, 2:]
        first = -2 * _WIDEST_GAP_COLUMNS  # This and `middle` are the columns of the last two returns.
        middle = -_WIDEST_GAP_COLUMNS - 1
        for c in range(columns):
            if line[c] < _WINDOW_M:
                continue
            returns[row, sector[c]] += 1
            total_m[row, sector[c]] += line[c]
            if c - first <= 2 * _WIDEST_GAP_COLUMNS and first >= 0:
                between = line[first] + (line[c] - line[first]) * _F(middle - first) / _F(c - first)
                bends_m[sector[middle], row] += abs(line[middle] - between)
                triples[sector[middle], row] += 1
            if line[c] < _SPRAY_WITHIN_M and (middle < 0 or abs(line[c] - line[middle]) > _JUMP_SHARE * line[c]):
                lone_returns[sector[c]] += _stands_alone(ranges, row + 1, c + 2)
            first = middle
            middle = c

    noise_m = np.zeros(SECTORS)
    for s in range(SECTORS):
        counted = triples[s] >= _FEWEST_TRIPLES
        if counted.sum() >= _FEWEST_ROWS:  # For Gaussian noise, the mean bend is within 3 % of its deviation.
            roughness = np.sort(bends_m[s][counted] / triples[s][counted])
            noise_m[s] = roughness[int(_SMOOTHEST_SHARE * len(roughness))]
    return returns, total_m / np.maximum(returns, 1), lone_returns, noise_m


@finite_kernel
def _stands_alone(ranges: Floats, row: int, column: int) -> bool:
    """Whether no pixel above, below or within two to the side is about as far away as this one."""
    furthest_m = ranges[row, column] * _FURTHER_FACTOR + _FURTHER_M
    for down, right in ((-1, 0), (1, 0), (0, -2), (0, -1), (0, 1), (0, 2)):
        if _NEARER_FACTOR * ranges[row, column] < ranges[row + down, column + right] < furthest_m:
            return False
    return True
