"""An object as a fixed number of points in a fixed order, and the way back to a scan that can be pasted.

A generator needs all its examples in one shape, but instances have any number of beams and columns. So each is
resampled into a surface: an array of (SIDE rows, SIDE points, CHANNELS). The rows run from the object's top to its
bottom, and each row's points are spread evenly from the object's left edge in that row to its right edge.

A point's channels are x, y and z in metres, the logarithm of 1 + its intensity, and the chance that a beam returns
there, which is low in gaps such as the one between two legs.
"""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan
from lidar_perception.stages.segmentation.planes import INTENSITY, RANGE, X, Y, Z

SIDE = 16
CHANNELS = 5
_SMALLEST_M = 0.1

# The scan that is made of a surface.
_ROWS = 2 * SIDE - 1
_MOST_COLUMNS = 160
_COLUMN_WIDTH_M = 0.02  # Unless that gives too few columns, or too many.
_RANGE_NOISE_M = 0.01
_RETURN_THRESHOLDS = (0.1, 0.9)  # Each pixel draws one, and has a return if the surface's chance is higher.


def surface_of(instance: Scan) -> Floats:
    """The surface of an instance, centred on the box around it."""
    seen = instance.planes[RANGE] > 0
    values = np.stack([*instance.planes[:RANGE], np.log1p(instance.planes[INTENSITY])])
    rows = [_spread_evenly(values[:, row], seen[row]) for row in np.flatnonzero(seen.any(axis=1))]
    surface = _with_rows(np.swapaxes(rows, 1, 2), SIDE).astype(np.float32)
    xyz = surface[..., :3]
    xyz -= (xyz.min(axis=(0, 1)) + xyz.max(axis=(0, 1))) / 2
    return surface


def size_of(surfaces: Floats) -> Floats:
    """The depth, width and height of what the sensor sees of each surface, in metres."""
    return np.asarray(np.ptp(surfaces[..., :3], axis=(-3, -2)).clip(_SMALLEST_M))


def mirrored(surfaces: Floats) -> Floats:
    """A copy of the surfaces with left and right exchanged."""
    flipped = surfaces[..., ::-1, :].copy()
    flipped[..., Y] *= -1
    return flipped


def instance_of(surface: Floats, like: Scan, allowed: int, rng: np.random.Generator) -> Scan:
    """A fine scan of the surface, as far away and as high above the ground as the instance `like`."""
    like_points = like.planes[:, like.planes[RANGE] > 0]
    distance_m = like_points[X].mean()
    lowest_m = like_points[Z].min()
    _, width_m, height_m = size_of(surface)

    # A scan's column has the same y in every row, so a narrow row fills only some of the columns.
    columns = int(np.clip(width_m / _COLUMN_WIDTH_M, SIDE, _MOST_COLUMNS))
    column_width_m = width_m / columns
    column_y = surface[..., Y].max() - (np.arange(columns) + 0.5) * width_m / columns
    rows = [_at_columns(row, column_y) for row in _with_rows(surface, _ROWS)]
    x, y, z, log_intensity, return_chance = np.swapaxes(rows, 0, 1)
    within_row = np.abs(y - column_y) <= column_width_m  # Past a row's edge, y stays that of the edge.
    seen = within_row & (return_chance > rng.uniform(*_RETURN_THRESHOLDS, x.shape))

    x += distance_m + rng.normal(0, _RANGE_NOISE_M, x.shape)
    z += lowest_m - surface[..., Z].min()
    planes = np.zeros((len(like.planes), *x.shape), np.float32)
    planes[:RANGE] = x, y, z
    planes[RANGE] = np.sqrt(x**2 + y**2 + (z - like.height_m) ** 2)
    planes[INTENSITY] = np.expm1(log_intensity.clip(0))
    planes[ALLOWED] = allowed

    row_heights_m = np.linspace(lowest_m + height_m, lowest_m, _ROWS)
    return replace(
        like,
        planes=planes * seen,
        elevations_deg=np.degrees(np.arctan2(row_heights_m - like.height_m, distance_m)),
        step_deg=float(np.degrees(column_width_m / distance_m)),
    )


def _spread_evenly(values: Floats, seen: Array) -> list[Doubles]:
    """Each channel of SIDE points between the first and the last return of one beam. `values` is (channel, column)."""
    columns = np.flatnonzero(seen)
    places = np.linspace(columns[0], columns[-1], SIDE)
    channels = [np.interp(places, columns, channel[columns]) for channel in values]
    return_chance = np.interp(places, np.arange(len(seen)), seen)
    return [*channels, return_chance]


def _at_columns(row: Array, column_y: Array) -> list[Doubles]:
    """Each channel of a surface's row, interpolated at these values of y."""
    channels = row[np.argsort(row[:, Y])].T
    return [np.interp(column_y, channels[Y], channel) for channel in channels]


def _with_rows(surface: Array, count: int) -> Array:
    """The surface with `count` evenly spread rows, each blended from the two nearest."""
    places = np.linspace(0, len(surface) - 1, count)
    upper = surface[np.floor(places).astype(int)]
    lower = surface[np.ceil(places).astype(int)]
    share = (places % 1)[:, None, None]
    return np.asarray(upper * (1 - share) + lower * share)
