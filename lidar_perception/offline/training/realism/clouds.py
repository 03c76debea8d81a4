"""Generated clouds: the Syn and Misc data sets. All use the same varied scanners, so no pattern gives one away."""

from collections.abc import Callable, Iterator

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import Drive, World
from lidar_perception.offline.simulation.lidar import PERIOD_S, measure
from lidar_perception.offline.simulation.street import BLOCK_M

_Rng = np.random.Generator

# Made-up scanners. A pair is the range from which a value is drawn.
_LOWEST_BEAM_DEG = (-32, -12)
_HIGHEST_BEAM_DEG = (2, 16)
_BEAM_COUNTS = (16, 32, 32, 40, 64, 64, 96)
_COLUMN_COUNTS = (500, 2300)
_BEAM_AZIMUTH_OFFSET_DEG = (-2, 2)
_JITTER_DEG = 0.03

# Simulated scans.
_SCANS_PER_WORLD = 10
_SPEED_M_S = (0, 15)
_LASER_HEIGHTS_M = (0, 0.15)  # Above the frame's origin.
_LASER_HEIGHT_SPREAD_M = 0.003
_MOUNTING_HEIGHT_M = (1.3, 2.5)
_LEAST_NOISE_M = 1e-4  # Any noise at all makes the grass rough.
_REACH_M = (50, 160)

# Misc clouds.
_MISC_NOISE_M = (0.005, 0.5)
_RAMP_START_M = (2, 50)
_RAMP_RISE_M = (0.5, 70)
_BLOB_SPREAD_M = (1, 30)
_BLOB_POINTS = (10e3, 80e3)
_SHELL_RADIUS_M = (0, 50)
_SHELL_SPREAD_M = (0.3, 15)
_PATCH_RANGE_M = (3, 70)
_PATCH_COUNTS = (30, 300)


def random_rays(rng: _Rng) -> Floats:
    """The directions of a preset or a made-up scanner as (rows, columns, 3), half the time as uneven as real ones."""
    sensor = _any_sensor(rng)
    azimuth_deg, elevation_deg = np.meshgrid(sensor.column_azimuths_deg, sensor.row_elevations_deg)
    rows, columns = azimuth_deg.shape
    if rng.random() < 0.5:
        azimuth_deg += rng.uniform(*_BEAM_AZIMUTH_OFFSET_DEG, (rows, 1))
        elevation_deg += rng.normal(0, _JITTER_DEG, (rows, 1))
        azimuth_deg += rng.normal(0, rng.uniform(0, _JITTER_DEG), columns)
    azimuth = np.radians(azimuth_deg, dtype=np.float32)
    elevation = np.radians(elevation_deg, dtype=np.float32)
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


def _any_sensor(rng: _Rng) -> Sensor:
    if rng.random() < 0.5:
        presets = list(PRESETS.values())
        return presets[int(rng.integers(len(presets)))]
    lowest_deg = rng.uniform(*_LOWEST_BEAM_DEG)
    highest_deg = rng.uniform(*_HIGHEST_BEAM_DEG)
    elevations_deg = np.linspace(lowest_deg, highest_deg, rng.choice(_BEAM_COUNTS))
    return Sensor(elevations_deg=tuple(elevations_deg), columns=int(rng.uniform(*_COLUMN_COUNTS)))


def simulated(world: World, rng: _Rng) -> Iterator[Floats]:
    """Endless scans without sensor noise, from standing or from moving and deskewed."""
    while True:
        drive = Drive(int(rng.integers(2**31)), world=world)
        for time_s in rng.uniform(0, BLOCK_M / drive.route.speed_m_s, _SCANS_PER_WORLD):
            yield _scan(drive, time_s, rng)


def _scan(drive: Drive, time_s: float, rng: _Rng) -> Floats:
    """What any scanner sees at one time of a drive, stored beam by beam or firing by firing."""
    grid = random_rays(rng)
    rays = grid.reshape(-1, 3)
    starts = _ray_starts(grid, rng).reshape(-1, 3)
    base_in_world = drive.route.poses(np.array([time_s]))[0].astype(np.float32)
    axes_in_world = base_in_world[:3, :3].T  # A row for each of the vehicle's axes.
    directions = rays @ axes_in_world
    origins = starts @ axes_in_world + base_in_world[:3, 3] + axes_in_world[2] * rng.uniform(*_MOUNTING_HEIGHT_M)
    hits = drive.scene(time_s).cast(origins, directions)
    noise_m = rng.choice([0, _LEAST_NOISE_M])
    range_m, _ = measure(hits, directions, rng, range_noise_m=noise_m, dropouts=rng.random() < 0.5)
    seen = range_m < rng.uniform(*_REACH_M)
    order = np.arange(len(rays)).reshape(grid.shape[:2]).ravel(rng.choice(["C", "F"]))
    order = order[seen[order]]
    return np.asarray(starts[order] + rays[order] * range_m[order, None])


def _ray_starts(grid: Floats, rng: _Rng) -> Floats:
    """Where each ray leaves: half the time at the origin, and otherwise from a real laser's place on the move."""
    starts = np.zeros_like(grid)
    rows, columns, _ = grid.shape
    if rng.random() < 0.5:
        starts[..., 0] = np.linspace(-0.5, 0.5, columns) * PERIOD_S * rng.uniform(*_SPEED_M_S)
        starts[..., 2] = rng.choice(_LASER_HEIGHTS_M) + rng.normal(0, _LASER_HEIGHT_SPREAD_M, (rows, 1))
    return starts


def with_range_noise(xyz: Floats, spread_m: float | Array, rng: _Rng) -> Floats:
    """The points, each moved along its beam by Gaussian noise."""
    range_m = np.sqrt(np.einsum("ij,ij->i", xyz, xyz)).clip(1e-3)
    scale = 1 + spread_m * rng.standard_normal(len(xyz), np.float32) / range_m
    return np.asarray(xyz * np.abs(scale)[:, None], np.float32)


def log_uniform(rng: _Rng, low: float, high: float) -> float:
    """A number between `low` and `high` whose logarithm is drawn evenly."""
    return float(low * (high / low) ** rng.random())


def row_ramp(rng: _Rng) -> Floats:
    """A cloud of the set Misc 1, in which the range grows from row to row."""
    return _from_ranges(rng, lambda rows, _: _ramp(rng, rows)[:, None])


def column_ramp(rng: _Rng) -> Floats:
    """A cloud of the set Misc 2, in which the range grows from column to column."""
    return _from_ranges(rng, lambda _, columns: _ramp(rng, columns)[None])


def gaussian(rng: _Rng) -> Floats:
    """A cloud of the set Misc 3: noise in space, or along the beams."""
    if rng.random() < 0.5:
        spread_m = log_uniform(rng, *_BLOB_SPREAD_M)
        points = int(rng.uniform(*_BLOB_POINTS))
        return np.asarray(rng.normal(0, spread_m, (points, 3)), np.float32)

    def ranges(rows: int, columns: int) -> Doubles:
        radius_m = rng.uniform(*_SHELL_RADIUS_M)
        return np.abs(rng.normal(radius_m, log_uniform(rng, *_SHELL_SPREAD_M), (rows, columns)))

    return _from_ranges(rng, ranges)


def patchwork(rng: _Rng) -> Floats:
    """A cloud of the set Misc 4: patches of the range image, each at one range. It is for evaluation only."""

    def ranges(rows: int, columns: int) -> Doubles:
        image = np.full((rows, columns), rng.uniform(*_PATCH_RANGE_M))
        for _ in range(rng.integers(*_PATCH_COUNTS)):
            middle = rng.integers(rows)
            left = rng.integers(columns)
            half_height = rng.integers(2, rows // 2 + 1) // 2
            width = rng.integers(8, columns // 8)
            top = max(middle - half_height, 0)
            image[top : middle + half_height, left : left + width] = rng.uniform(*_PATCH_RANGE_M)
        return image

    return _from_ranges(rng, ranges)


def _ramp(rng: _Rng, count: int) -> Doubles:
    """`count` ranges that rise or fall evenly."""
    start_m = rng.uniform(*_RAMP_START_M)
    rises_m = np.linspace(0, log_uniform(rng, *_RAMP_RISE_M), count)
    direction = rng.choice([-1, 1])
    return start_m + rises_m[::direction]


def _from_ranges(rng: _Rng, ranges: Callable[[int, int], Doubles]) -> Floats:
    """The noisy cloud of any scanner, given a function from its rows and columns to its range image."""
    rays = random_rays(rng)
    rows, columns, _ = rays.shape
    range_m = ranges(rows, columns).astype(np.float32)
    xyz = (rays * range_m[..., None]).reshape(-1, 3)
    return with_range_noise(xyz, log_uniform(rng, *_MISC_NOISE_M), rng)
