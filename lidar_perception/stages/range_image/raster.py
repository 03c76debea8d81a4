"""The kernels that put points into pixels: rows by elevation, the nearest point of each pixel, and stand-ins."""

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.kernels.jit import in_parallel, inlined_kernel, kernel
from lidar_perception.stages.range_image.cones import nearest_beams
from lidar_perception.stages.range_image.directions import Directions

_LOOKUP_STEP_DEG = 0.005
_ROW_MARGIN_DEG = 1.0  # A point that lies further than this beyond the outermost beams counts as outside.
_COLUMN_MARGIN_DEG = 1  # The same for the ends of the field of view.
_EMPTY = 2**63 - 1  # The key of a pixel without a point. Its lower half is -1.

# Two points lie on one surface if they are nearer to each other than the noise plus a share of their range.
_NOISE_M = 0.05
_SAME_SURFACE = 0.03

# How far a hidden point looks for a stand-in, if its next neighbours do not lie on its surface.
_WIDE_REACH_ROWS = 3
_WIDE_REACH_COLUMNS = 6


def rows_by_elevation(directions: Directions, sensor: Sensor) -> tuple[Ints, int]:
    """Each point's nearest row, and how many returns lie above or below all rows."""
    table_deg = sensor.row_elevations_deg
    low_deg = table_deg[-1] - _ROW_MARGIN_DEG
    high_deg = table_deg[0] + _ROW_MARGIN_DEG
    steps_deg = np.arange(low_deg, high_deg, _LOOKUP_STEP_DEG) + _LOOKUP_STEP_DEG / 2
    row_of_step = nearest_beams(-table_deg, -steps_deg).astype(np.int32)  # The rows' elevations fall.
    return _nearest_rows(directions.range_m, directions.elevation_deg, row_of_step, low_deg, high_deg)


def rasterise(xyz: Floats, directions: Directions, row: Ints, sensor: Sensor, threads: int) -> tuple[Ints, Ints, int]:
    """Each pixel's nearest point, each point's pixel, and how many returns lie beside the field of view."""
    range_m = directions.range_m
    rows = len(sensor.row_elevations_deg)
    right_deg, left_deg = sensor.azimuth_range_deg
    point, pixel, outside = _rasterise(
        range_m, directions.azimuth_deg, row, rows, sensor.columns, float(left_deg), left_deg - right_deg
    )
    in_parallel(_find_stand_ins, len(xyz), threads, xyz, range_m, point, pixel, sensor.full_circle)
    return point, pixel, outside


@kernel
def _nearest_rows(
    range_m: Floats, elevation_deg: Floats, row_of_step: Ints, low_deg: float, high_deg: float
) -> tuple[Ints, int]:
    """The rows from a table of fine steps in elevation, which spares a search for each point."""
    row = np.empty(len(range_m), np.int32)
    outside = 0
    for i in range(len(range_m)):
        step = int((elevation_deg[i] - low_deg) / _LOOKUP_STEP_DEG)
        row[i] = row_of_step[min(max(step, 0), len(row_of_step) - 1)]
        outside += int(range_m[i] > 0 and not low_deg <= elevation_deg[i] <= high_deg)
    return row, outside


@kernel
def _rasterise(
    range_m: Floats, azimuth_deg: Floats, row: Ints, rows: int, columns: int, left_deg: float, span_deg: float
) -> tuple[Ints, Ints, int]:
    pixel = np.empty(len(row), np.int32)
    outside = 0
    half_blind_deg = (360 - span_deg) / 2  # Angles wrap in the middle of the blind sector.
    for i in range(len(row)):
        from_left_deg = left_deg - azimuth_deg[i] + half_blind_deg
        from_left_deg -= 360 * np.floor(from_left_deg / 360) + half_blind_deg
        is_beside = (from_left_deg < -_COLUMN_MARGIN_DEG) | (from_left_deg > span_deg + _COLUMN_MARGIN_DEG)
        outside += (range_m[i] > 0) & is_beside
        column = min(max(np.int32(from_left_deg * columns / span_deg), 0), columns - 1)
        place = row[i] * columns + column
        pixel[i] = place if range_m[i] > 0 else -1

    # A range's bits sort as it does. With the point's number below them, one minimum finds both, without a branch.
    keys = np.full(rows * columns, _EMPTY, np.int64)
    for i in range(len(row)):
        if pixel[i] >= 0:
            key = np.int64(np.float32(range_m[i]).view(np.int32)) << 32 | i
            keys[np.uint32(pixel[i])] = min(keys[np.uint32(pixel[i])], key)
    point = np.empty(rows * columns, np.int32)
    for i in range(len(keys)):
        point[i] = np.int32(keys[i])
    return point.reshape(rows, columns), pixel, outside


@kernel
def _find_stand_ins(
    start: int, stop: int, xyz: Floats, range_m: Floats, point: Ints, pixel: Ints, cyclic: bool
) -> None:
    """Give each hidden point the pixel of the nearest visible one, searching wider if none lies on its surface."""
    holders = point.ravel()
    for i in range(max(start, 0), stop):
        own = pixel[i]
        if own < 0:
            continue
        very_near_m = _NOISE_M + _SAME_SURFACE / 4 * range_m[i]
        if _squared_distance(xyz, i, holders[np.uint32(own)]) < very_near_m**2:
            continue
        pixel[i], nearest = _nearest_visible(xyz, i, point, own, 1, 1, cyclic)
        if nearest >= (_NOISE_M + _SAME_SURFACE * range_m[i]) ** 2:
            pixel[i] = _nearest_visible(xyz, i, point, own, _WIDE_REACH_ROWS, _WIDE_REACH_COLUMNS, cyclic)[0]


@inlined_kernel
def _nearest_visible(
    xyz: Floats, i: int, point: Ints, own: int, row_reach: int, column_reach: int, cyclic: bool
) -> tuple[int, float]:
    """The pixel around `own` whose point is nearest to point `i`, and their squared distance.

    A pixel that is empty stands for the own one, which spares a branch.
    """
    rows, columns = point.shape
    row, column = divmod(own, columns)
    best = own
    nearest = _squared_distance(xyz, i, point[row, column])
    for r in range(max(row - row_reach, 0), min(row + row_reach + 1, rows)):
        for unwrapped in range(column - column_reach, column + column_reach + 1):
            c = unwrapped
            if not 0 <= unwrapped < columns:
                c = unwrapped % columns if cyclic else column
            j = point[np.uint64(r), np.uint64(c)]
            squared = _squared_distance(xyz, i, j if j >= 0 else point[row, column])
            best = r * columns + c if squared < nearest else best
            nearest = min(squared, nearest)
    return best, nearest


@inlined_kernel
def _squared_distance(xyz: Floats, i: int, j: int) -> float:
    a = np.uint32(i)  # An unsigned index spares the check for negative ones.
    b = np.uint32(j)
    return float((xyz[a, 0] - xyz[b, 0]) ** 2 + (xyz[a, 1] - xyz[b, 1]) ** 2 + (xyz[a, 2] - xyz[b, 2]) ** 2)
