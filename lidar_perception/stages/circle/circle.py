"""The scan and the grid of the whole circle. Each earlier part adds its obstacles, and what it saw to be free."""

from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from lidar_perception.core.arcs import bins_of
from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.core.poses import inverse
from lidar_perception.stages.circle.parts import EarlierPart, Seen, turn_of
from lidar_perception.stages.map import LETHAL, UNKNOWN
from lidar_perception.stages.obstacles import FREE, SCAN_RANGE_M, Grid, Obstacles, edge_points, unsure_points

_CHECKED_RANGES_M = np.geomspace(4, SCAN_RANGE_M, 16)[:, None]  # A clear bearing was seen free at each of these.
_NOT_PLACED = (
    "The clouds are parts of a turn, and the motion between them is unknown, so only the newest shows free space. "
    "Publish odometry, or set the driver to send whole turns."
)


@dataclass(frozen=True, eq=False)
class Circle:
    """The newest cloud, with the earlier parts of its turn, if it is a part of one.

    `to_track` is the whole turn, or None while the tracker has seen some of these parts already.
    """

    newest: Seen
    earlier: tuple[EarlierPart, ...]
    to_track: Seen | None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What could not be joined well."""
        return () if all(part.is_placed for part in self.earlier) else (_NOT_PLACED,)

    def scan(self) -> Floats:
        """The nearest obstacle or drop at even bearings from -pi, in the newest part's level frame."""
        own = self.newest.scan
        if not self.earlier:
            return own
        nearest = np.where(np.isfinite(own), own, np.float32(np.inf))
        is_free = np.repeat([np.isposinf(own)], len(_CHECKED_RANGES_M), axis=0)
        for part in self.earlier:
            found = part.seen.obstacles
            x, y, _ = part.places(part.among_own(np.concatenate([found.points, edge_points(found)]))).T
            np.minimum.at(nearest, _bearings(x, y, len(own)), np.hypot(x, y).astype(np.float32))
            if part.is_placed:
                is_free |= _seen_free(part, len(own))
        beyond = np.where(is_free.all(axis=0), np.float32(np.inf), np.float32(np.nan))
        return np.where(nearest < SCAN_RANGE_M, nearest, beyond)

    def grid(self) -> Grid:
        """The free, occupied and unknown cells, in the same frame."""
        grid = self.newest.grid
        if not self.earlier:
            return grid
        cells = grid.cells.copy()
        for part in self.earlier:
            if part.is_placed:
                cells[_free_cells(part, grid)] = FREE
        found = self.newest.obstacles
        doubtful = _doubtful_points(found)
        _fill(cells, grid.cell_m, UNKNOWN, np.column_stack([found.x[doubtful], found.y[doubtful]]))
        for part in self.earlier:
            _fill(cells, grid.cell_m, UNKNOWN, part.places(part.among_own(_doubtful_points(part.seen.obstacles))))
        for part in self.earlier:
            _fill(cells, grid.cell_m, LETHAL, part.places(part.among_own(part.seen.obstacles.points)))
        cells[grid.cells == LETHAL] = LETHAL
        return replace(grid, cells=cells)


def _doubtful_points(obstacles: Obstacles) -> Array:
    """The numbers of the points that are no obstacles, but whose cells are not free either."""
    return np.concatenate([obstacles.specks, unsure_points(obstacles)])


def _bearings(x: Array, y: Array, count: int) -> Array:
    """The nearest of `count` even bearings for each place."""
    return np.asarray(np.rint(turn_of(x, y) * count).astype(np.intp) % count)


def _seen_free(part: EarlierPart, count: int) -> Bools:
    """By checked range and bearing of the newest part, whether an earlier part saw past that place."""
    angles = (np.arange(count) / count - 0.5) * 2 * np.pi
    x, y = _in_part(part, _CHECKED_RANGES_M * np.cos(angles), _CHECKED_RANGES_M * np.sin(angles))
    ranges = part.seen.scan
    return np.asarray((ranges[_bearings(x, y, len(ranges))] > np.hypot(x, y)) & part.owns(turn_of(x, y)))


def _in_part(part: EarlierPart, x: Array, y: Array) -> tuple[Array, Array]:
    """Places in the newest part's level frame, in that of an earlier part."""
    (xx, xy, _, x0), (yx, yy, _, y0) = inverse(part.level_in_newest)[:2].tolist()
    return xx * x + xy * y + x0, yx * x + yy * y + y0


def _free_cells(part: EarlierPart, grid: Grid) -> Bools:
    """Which cells of the newest part's grid an earlier part saw free."""
    own = part.seen.grid
    is_free = (own.cells == FREE) & part.own[_bins_of_cells(len(own.cells))]
    newest_to_part = inverse(part.level_in_newest)[np.ix_([0, 1, 3], [0, 1, 3])]
    cell_to_own_cell = np.linalg.inv(_cell_to_level(own)) @ newest_to_part @ _cell_to_level(grid)
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(is_free.view(np.uint8), cell_to_own_cell[:2], grid.cells.shape, flags=flags) > 0)


def _cell_to_level(grid: Grid) -> Doubles:
    """The 3 x 3 transform from a column and a row to the middle of that cell."""
    x, y, _ = grid.corner
    size_m = grid.cell_m
    return np.array([[size_m, 0, x + size_m / 2], [0, size_m, y + size_m / 2], [0, 0, 1]])


@lru_cache(maxsize=2)
def _bins_of_cells(side: int) -> Array:
    y, x = np.mgrid[:side, :side] + 0.5 - side / 2
    return bins_of(turn_of(x, y))


def _fill(cells: Array, cell_m: float, value: int, places: Array) -> None:
    """Give a value to the cells in which the places lie."""
    index = np.floor(places[:, :2] / cell_m + len(cells) / 2)
    column, row = index[((index >= 0) & (index < len(cells))).all(axis=1)].astype(np.intp).T
    cells[row, column] = value
