"""LiLaNet's input. Lengths are metric and heights count from the ground, so that it carries over between sensors."""

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.kernels.jit import finite_kernel, in_parallel, inlined_kernel, side_by_side
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector, sqrt, where
from lidar_perception.kernels.simd_memory import gather, load, load_within, new_vectors, store, store_within
from lidar_perception.stages.segmentation.overhead import OverheadMaps, fine_cell, ground_under, overhead_maps, pixels
from lidar_perception.stages.segmentation.planes import INTENSITY, RANGE, fill_gaps
from lidar_perception.stages.segmentation.street import street_direction

VERSION = 3
FLATTENED_FROM_VERSION = 3  # From then on, the planes pass through `flatten` first.
_FIRST_CHANNELS = (
    "valid",
    "range",
    "intensity",
    "height",
    "height_over_ground",
    "kerb_height",
    "top_of_cell",
    "headroom",
    "steepness",
    "step_down",
    "step_left",
    "step_right",
)
CHANNELS = (*_FIRST_CHANNELS, "object_length", "height_over_road", "clearance", "across_street")
CHANNELS_BY_VERSION = {1: _FIRST_CHANNELS, 2: CHANNELS, VERSION: CHANNELS}


def write_features(planes: Floats, out: Floats, left: int, threads: int = 1, street: complex | None = None) -> None:
    """Write the CHANNELS of `planes` into the top rows of `out`, from its column `left` on.

    An `out` with fewer channels gets the first ones. For a part of a sweep, pass the whole sweep's `street`.
    """
    fill_gaps(planes)
    planes = np.ascontiguousarray(planes)
    maps, street = side_by_side(
        lambda: overhead_maps(planes), lambda: street_direction(planes) if street is None else street, threads
    )
    in_parallel(_write_rows, planes.shape[1], threads, planes, maps, street.real, street.imag, out, left)


def height_channel(height_m: float) -> float:
    """The value of the channel `height_over_ground` at a height above the ground."""
    return 4 * height_m / (2 + height_m) - 1


@inlined_kernel
def _squash(value: Vector) -> Vector:
    """A value pressed smoothly into the range from -1 to 1."""
    return value / (1 + abs(value))


@inlined_kernel
def _step(distance: Vector, neighbour: Vector) -> Vector:
    """The change in range to a neighbour, from -1 to 1. It is 1 where the neighbour has no return.

    The curve is steep around 0, where it shows roughness, and flat at the edges of objects.
    """
    change = neighbour - distance
    return where(neighbour > 0, change / (0.05 + 0.005 * distance + abs(change)), 1)


@finite_kernel
def _write_rows(
    start: int,
    stop: int,
    planes: Floats,
    maps: OverheadMaps,
    street_cos: float,
    street_sin: float,
    out: Floats,
    left: int,
) -> None:
    """Write some rows of all CHANNELS, in their order. The street's cosine and sine are those of twice its angle.

    The factors and offsets only bring each channel to about -2 to 2. They are part of the input's VERSION.
    """
    ground, road, top, length, clearance = maps
    rows, columns = planes.shape[1:]
    # A row goes out channel by channel, because the channels of one pixel compete for one place in the cache.
    lines = new_vectors(len(CHANNELS) * (columns // SIMD_WIDTH + 1)).reshape(len(CHANNELS), -1)
    for row in range(start, stop):
        for c in range(0, columns, SIMD_WIDTH):
            x, y, z, distance = pixels(planes, row, c)
            next_row = row + 1 if row + 1 < rows else max(row - 1, 0)
            x2, y2, z2, distance2 = pixels(planes, next_row, c)
            cell = fine_cell(x, y)
            base = ground_under(ground, x, y)
            ceiling = gather(top, cell)
            slope_sine = abs(z - z2) / sqrt((x - x2) * (x - x2) + (y - y2) * (y - y2) + (z - z2) * (z - z2) + 1e-8)
            seen = distance > 0
            store(lines, (0, c), where(seen, 1, 0))
            store(lines, (1, c), where(seen, 4 * _squash(distance * (1 / 15)) - 2, 0))
            store(lines, (2, c), where(seen, 4 * _squash(load_within(planes, (INTENSITY, row, c))) - 2, 0))
            store(lines, (3, c), where(seen, 2 * _squash(z * 0.5), 0))
            store(lines, (4, c), where(seen, 4 * _squash((z - base) * 0.5) - 1, 0))
            store(lines, (5, c), where(seen, 3 * _squash((z - base) * 8) - 1.5, 0))
            store(lines, (6, c), where(seen, 3 * _squash((ceiling - base) * 0.7) - 1, 0))
            store(lines, (7, c), where(seen, 2 * _squash((ceiling - z) * 3) - 0.5, 0))
            store(lines, (8, c), where(seen & (distance2 > 0), 2 * sqrt(slope_sine) - 1, 0))
            store(lines, (9, c), where(seen, _step(distance, distance2), 0))
            store(lines, (10, c), where(seen, 2 * _step(distance, load_within(planes, (RANGE, row, c - 1))), 0))
            store(lines, (11, c), where(seen, 2 * _step(distance, load_within(planes, (RANGE, row, c + 1))), 0))
            across = sqrt(abs(x * x + y * y - street_cos * (x * x - y * y) - 2 * street_sin * x * y) * 0.5)
            store(lines, (12, c), where(seen, 3 * _squash(gather(length, cell) * 0.25), 0))
            store(lines, (13, c), where(seen, 4 * _squash((z - ground_under(road, x, y)) * 6) - 2, 0))
            store(lines, (14, c), where(seen, 2 * _squash(gather(clearance, cell) * 0.6), 0))
            store(lines, (15, c), where(seen, 4 * _squash(across * 0.2) - 2, 0))
        for channel in range(len(out)):  # A plain copy is several times slower at unlucky addresses.
            line = out[channel, row, left : left + columns]
            for c in range(0, columns, SIMD_WIDTH):
                store_within(line, c, load(lines, (channel, c)))
