"""The obstacles as planners take them: a range for each bearing, and a grid of cells. Free means seen."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel, kernel
from lidar_perception.stages.obstacles.finder import Obstacles
from lidar_perception.stages.obstacles.profile import BEYOND_EDGE, CLEAR, EDGE, FAR_M, UNSURE
from lidar_perception.stages.obstacles.roles import GROUND, OBSTACLE

UNKNOWN = -1
FREE = 0
OCCUPIED = 100
SCAN_RANGE_M = 200.0
_F = np.float32
_NEVER = -(2**20)
_BEAMS_BRIDGED = 2.5
_HIDDEN_HEIGHT_M = 0.55  # The most that can stand unseen between two beams, on ground that counts as free.
_FEWEST_BEARINGS = 90
_MOST_BEARINGS = 720
_BORDER = _F(5e-4)  # In cells.
_AFTER_DROP = 4  # A plane of hits after those of the four roles, for what lies beyond an edge.


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells[row, column]` is UNKNOWN, FREE or OCCUPIED. Columns run along x and rows along y from `corner`."""

    cells: Array
    cell_m: float
    corner: tuple[float, float, float]


def laser_scan(obstacles: Obstacles) -> Floats:
    """The nearest obstacle or edge of a drop, at even bearings from -pi.

    A bearing is infinite if its ground is unbroken as far as the sensor can see ground, and NaN if that is unknown.
    """
    bearings = obstacles.settings.scan_bearings
    return _nearest(obstacles.points, obstacles.marks, obstacles.distance_m, obstacles.turn, bearings)


def sure_ground_points(obstacles: Obstacles) -> Array:
    """The numbers of the ground's points that nothing casts doubt on."""
    return np.flatnonzero((obstacles.role == GROUND) & (obstacles.marks & UNSURE == 0))


def unsure_points(obstacles: Obstacles) -> Array:
    """The numbers of the points that passed for ground, but may lie on a thing."""
    return np.flatnonzero(obstacles.marks & UNSURE != 0)


def edge_points(obstacles: Obstacles) -> Array:
    """The numbers of the last points before drops, as far out as beams lie close enough to show one."""
    edges = np.flatnonzero(obstacles.marks & EDGE != 0)
    return np.asarray(edges[obstacles.distance_m[edges] < FAR_M])


@lru_cache(maxsize=4)  # The map takes a sweep's grid first, and the result soon after.
def occupancy_grid(obstacles: Obstacles) -> Grid:
    """The cells about the LiDAR. One is free if ground was met in it, or on one surface before and behind it."""
    cell_m = obstacles.settings.grid_cell_m
    side = obstacles.settings.grid_cells
    sensor = obstacles.sensor
    height_m = obstacles.sensor_height_m
    cells_per_m = _F(1 / cell_m)
    bearings = int(np.clip(sensor.columns * 180 / np.ptp(sensor.azimuth_range_deg), _FEWEST_BEARINGS, _MOST_BEARINGS))
    steps = int(side * 0.71) + 2  # From the grid's middle to its corners.
    hits = _hits(obstacles.role, obstacles.marks, obstacles.distance_m, obstacles.turn, steps, bearings, cells_per_m)
    rays = _free_along_rays(hits, _widest_gaps(sensor, max(round(height_m, 1), 0.1), cell_m, steps))
    cells = rays.take(_ray_cells(side, bearings))
    doubtful = np.concatenate([obstacles.specks, unsure_points(obstacles)])
    _fill(cells, UNKNOWN, doubtful, obstacles.x, obstacles.y, cells_per_m)
    _fill(cells, OCCUPIED, obstacles.points, obstacles.x, obstacles.y, cells_per_m)
    return Grid(cells, cell_m, (-side * cell_m / 2, -side * cell_m / 2, -height_m))


@inlined_kernel
def _bearing(turn: float, bearings: int) -> np.uint32:
    nearest = np.int32(turn * _F(bearings) + _F(0.5))
    return np.uint32(nearest if nearest < np.int32(bearings) else np.int32(0))


@kernel
def _nearest(points: Array, marks: Bytes, distance_m: Floats, turn: Floats, bearings: int) -> Floats:
    ranges = np.full(bearings, _F(SCAN_RANGE_M))
    is_clear = np.zeros(bearings, np.bool_)
    for i in range(len(marks)):
        if marks[i]:
            bearing = _bearing(turn[i], bearings)
            is_clear[bearing] |= marks[i] & CLEAR != 0
            if marks[i] & EDGE and distance_m[i] < FAR_M:
                ranges[bearing] = min(ranges[bearing], distance_m[i])
    for i in points:
        bearing = _bearing(turn[i], bearings)
        ranges[bearing] = min(ranges[bearing], distance_m[i])
    for n in range(bearings):
        if ranges[n] >= SCAN_RANGE_M:
            ranges[n] = np.inf if is_clear[n] else np.nan
    return ranges


@lru_cache(maxsize=16)
def _widest_gaps(sensor: Sensor, height_m: float, cell_m: float, steps: int) -> Ints:
    """For each step outwards, how many steps back the ground may last have been seen. More is a hole."""
    distance_m = (np.arange(steps) + 0.5) * cell_m
    elevations = np.radians(sensor.row_elevations_deg[::-1])
    spacings = np.diff(elevations) if len(elevations) > 1 else np.zeros(1)
    beam = np.searchsorted(elevations, -np.arctan2(height_m, distance_m) - 0.01).clip(1, len(spacings)) - 1
    between_m = (distance_m**2 + height_m**2) / height_m * np.maximum(spacings[beam], np.median(spacings))
    gap_m = np.minimum(_BEAMS_BRIDGED * between_m, _HIDDEN_HEIGHT_M * distance_m / height_m)
    return np.asarray(np.ceil(gap_m / cell_m), np.int32)


@lru_cache(maxsize=2)
def _ray_cells(side: int, bearings: int) -> Array:
    """For each cell of the grid, the flat place of its middle among the steps and bearings."""
    y, x = np.mgrid[:side, :side] + 0.5 - side / 2
    bearing = np.rint((np.arctan2(y, x) / (2 * np.pi) + 0.5) * bearings).astype(np.intp) % bearings
    return np.asarray(np.hypot(x, y).astype(np.intp) * bearings + bearing)


@finite_kernel
def _hits(
    role: Bytes, marks: Bytes, distance_m: Floats, turn: Floats, steps: int, bearings: int, steps_per_m: np.float32
) -> Bools:
    """Whether a point fell into each (role, step, bearing). A further step takes all that lies beyond the grid.

    The places are found in a loop of their own, which vectorises.
    """
    plane = np.uint32((steps + 1) * bearings)
    places = np.empty(len(role), np.uint32)
    for i in range(len(role)):
        step = np.int32(min(max(distance_m[i], _F(0)) * steps_per_m, _F(steps)))
        places[i] = np.uint32(step * bearings) + _bearing(turn[i], bearings)
    hits = np.zeros((5, plane), np.bool_)
    for i in range(len(role)):
        hits[role[i], places[i]] = True
        if marks[i] & BEYOND_EDGE:
            hits[_AFTER_DROP, places[i]] = True
    return hits.reshape(5, steps + 1, bearings)


@finite_kernel
def _free_along_rays(hits: Bools, gaps: Ints) -> Array:
    """FREE or UNKNOWN by step and bearing. All bearings advance together, which vectorises.

    The way out notes, at each hit, from which step on the gap before it is free. The way back fills those gaps.
    """
    steps = len(gaps)
    bearings = hits.shape[2]
    free_from = np.empty((steps, bearings), np.int32)
    last_ground = np.full(bearings, _NEVER, np.int32)
    for step in range(steps):
        for n in range(bearings):
            is_ground = hits[GROUND, step, n]
            is_blocked = hits[OBSTACLE, step, n]
            is_joined = (step - last_ground[n] <= gaps[step]) & (not hits[_AFTER_DROP, step, n])
            free_from[step, n] = last_ground[n] + 1 if (is_ground | is_blocked) & is_joined else step
            last_ground[n] = _NEVER if is_blocked else step if is_ground else last_ground[n]
    rays = np.empty((steps, bearings), np.int8)
    nearest_free = np.full(bearings, steps, np.int32)
    for back in range(steps):
        inward = np.uint32(steps - 1 - back)
        for n in range(bearings):
            is_met = hits[GROUND, inward, n] & (not hits[OBSTACLE, inward, n])
            rays[inward, n] = FREE if (nearest_free[n] <= np.int32(inward)) | is_met else UNKNOWN
            nearest_free[n] = min(nearest_free[n], free_from[inward, n])
    return rays


@finite_kernel
def _fill(cells: Array, value: int, points: Array, x: Floats, y: Floats, cells_per_m: np.float32) -> None:
    """Give a value to the cells in which the points lie. One on a border counts on both sides."""
    side = _F(len(cells))
    for i in points:
        column = x[i] * cells_per_m + side * _F(0.5)
        row = y[i] * cells_per_m + side * _F(0.5)
        if _BORDER <= column < side - _BORDER and _BORDER <= row < side - _BORDER:
            for own_row in (np.uint32(row - _BORDER), np.uint32(row + _BORDER)):
                cells[own_row, np.uint32(column - _BORDER)] = value
                cells[own_row, np.uint32(column + _BORDER)] = value
