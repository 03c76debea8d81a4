"""Echoes from the air: flakes and spray. They are small and near, and stand on nothing.

Neighbouring pixels at like ranges form a piece. A flake shows in a few firings in a row, but never wider than the
beam. So a wider piece is a surface and stays, however faint it is: dark clothes are faint too.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.range_image import RangeImage

_F = np.float32
_WITHIN_M = _F(20)  # A flake's echo is too weak from further away.
_FLAKE_PIXELS = 3  # So many can be flakes, whatever area they cover.
_MOST_AREA_M2 = 0.02
_SURFACE_PIXELS = 5  # So many are a surface, if their widths add up to `_SURFACE_WIDTH_M`.
_SURFACE_WIDTH_M = 0.07
_BRIGHT_AREA_M2 = 0.0025
_FAINT_SHARE = 0.85  # An echo is bright if it is stronger than this share of the lone pixels'.
_FOOT_M = _F(0.1)
_NEAREST_FOOT = _F(0.6)  # Of the range. What ends nearer is in front of the piece, and not under it.
_SAME_FLAKE = _F(1.5)  # Of the range.
_NOISE_M = 0.04
# Rows down, columns to the right, and by what share of the range the two may differ, beyond their noise.
_LINKS = (0, 1, 0.01), (0, 2, 0.01), (1, -1, 0.02), (1, 0, 0.02), (1, 1, 0.02), (2, 0, 0.02)


def airborne_points(image: RangeImage, intensity: Floats | None) -> Bools:
    """Which points are flakes or spray. It is meant for bad weather only, since loose leaves look the same."""
    if not image.sensor.has_beams and image.sensor.name not in PRESETS:
        return np.zeros(len(image.pixel), np.bool_)  # A scattered pattern leaves every surface in small pieces.
    point = np.ascontiguousarray(image.point)
    ranges = np.append(image.range_m, _F(0))[point]  # An empty pixel holds -1, and so gets the appended 0.
    piece = _pieces(ranges)
    near = np.flatnonzero((ranges > 0) & (ranges < _WITHIN_M))
    own = piece[near]
    pixels = np.bincount(piece, minlength=piece.size)[own]
    column_rad = np.radians(np.ptp(image.sensor.azimuth_range_deg)) / image.sensor.columns
    width_m = np.bincount(piece, ranges.ravel())[own] * column_rad
    area_m2 = np.bincount(piece, ranges.ravel() ** 2)[own] * column_rad * _row_rad(image.sensor)
    is_small = (pixels <= _FLAKE_PIXELS) | (area_m2 < _MOST_AREA_M2)
    is_small &= (pixels < _SURFACE_PIXELS) | (width_m < _SURFACE_WIDTH_M)
    if intensity is not None and (pixels == 1).any():  # The lone pixels give the scale of intensity.
        echo = np.nan_to_num(intensity[point.ravel()[near]])
        is_bright = np.bincount(own, echo > np.quantile(echo[pixels == 1], _FAINT_SHARE))[own] > pixels / 2
        is_small &= ~is_bright | (pixels == 1) | (area_m2 < _BRIGHT_AREA_M2)
    loose = np.zeros(piece.size, np.bool_)
    loose[near[is_small]] = True
    _keep_standing(loose, piece, ranges)
    return _for_points(loose, ranges.ravel(), image.pixel, image.range_m)


def _row_rad(sensor: Sensor) -> float:
    """How far apart most of the sensor's rows lie."""
    gaps_deg = np.abs(np.diff(sensor.row_elevations_deg))
    return float(np.radians(np.median(gaps_deg) if len(gaps_deg) else 90))


@finite_kernel
def _pieces(ranges: Floats) -> Ints:
    """Each pixel's piece, named by one of its pixels, by union-find. A flake in between does not split a surface."""
    rows, columns = ranges.shape
    parent = np.arange(rows * columns).astype(np.int32)
    for row in range(rows):
        for column in range(columns):
            own_m = ranges[row, column]
            if not 0 < own_m < _WITHIN_M + 1:
                continue
            for down, right, share in _LINKS:
                other = column + right - columns * (column + right >= columns) + columns * (column + right < 0)
                if row + down < rows and abs(ranges[row + down, other] - own_m) < _NOISE_M + share * own_m:
                    parent[_root(parent, (row + down) * columns + other)] = _root(parent, row * columns + column)
    for pixel in range(len(parent)):
        parent[pixel] = _root(parent, pixel)
    return parent


@inlined_kernel
def _root(parent: Ints, pixel: int) -> int:
    while parent[pixel] != pixel:
        parent[pixel] = parent[parent[pixel]]
        pixel = parent[pixel]
    return pixel


@finite_kernel
def _keep_standing(loose: Bools, piece: Ints, ranges: Floats) -> None:
    """A piece stands, and so is not loose, if the beam below it ends on something solid and does not pass under it."""
    columns = ranges.shape[1]
    range_m = ranges.ravel()
    stands = np.zeros(len(loose), np.bool_)
    for pixel in range(len(loose) - columns):
        below = pixel + columns
        ends_at_foot = _NEAREST_FOOT * range_m[pixel] < range_m[below] < range_m[pixel] + _FOOT_M
        if loose[pixel] and not loose[below] and ends_at_foot:
            stands[piece[pixel]] = True
    for pixel in range(len(loose)):
        loose[pixel] &= not stands[piece[pixel]]


@finite_kernel
def _for_points(loose: Bools, ranges: Floats, pixel: Ints, range_m: Floats) -> Array:
    """The verdict for each point. One that is hidden in a pixel follows that pixel, unless it lies far behind."""
    airborne = np.zeros(len(pixel), np.bool_)
    for i in range(len(pixel)):
        if pixel[i] >= 0 and loose[pixel[i]]:
            airborne[i] = range_m[i] < min(_SAME_FLAKE * ranges[pixel[i]], _WITHIN_M)
    return airborne
