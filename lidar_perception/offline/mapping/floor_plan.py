"""Where one can drive, from all the live maps of a part, and the files in which Nav2's map server takes that."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from scipy.ndimage import maximum_filter

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles
from lidar_perception.core.poses import applied, inverse
from lidar_perception.offline.mapping.hindsight import Refined
from lidar_perception.offline.mapping.ledger import Part
from lidar_perception.offline.mapping.surveyed import ON_GROUND, PLACED, Surveyed
from lidar_perception.offline.mapping.table import TILE_VOXELS
from lidar_perception.offline.mapping.voxels import VoxelMap
from lidar_perception.stages.map import LETHAL, UNKNOWN

# The shades of the image. The darkest of several cells is the cautious one.
OCCUPIED_SHADE = 0
UNKNOWN_SHADE = 205
FREE_SHADE = 254
MOST_PIXELS = 2**28
_FREE_THRESHOLD = 0.1  # The server frees what is less dark than this. With its saver's 0.25, unknown would be free.
_OCCUPIED_THRESHOLD = 0.65
_EVERY_M = 0.5  # A live map votes after so much way or time.
_EVERY_NS = 1_000_000_000
_NEAR_M = 8.0  # Beyond this, a vote's weight falls with the cube of the distance.
_ABOUT_MOVERS_M = 0.4
_OCCUPIED_SHARE = 0.5  # Of a cell's votes, those that call it lethal.
_DOUBTFUL_SHARE = 0.2
_LEAST_SEEN = 0.2  # A cell's free votes, over those in which a mover hid it. With fewer, it may have been no mover.


class FloorPlan:
    """The votes of a part's live maps on each cell. Near views count most, and no mover makes a cell lethal."""

    def __init__(self, database: sqlite3.Connection, part: Part) -> None:
        self.voxels = VoxelMap(database, f"floor {part.number}", part.cell_m, width=4)
        self._part = part
        self._voted: tuple[Doubles, int] | None = None

    def add(self, refined: Refined) -> None:
        """Take the part's next sweep."""
        sweep = refined.sweep
        is_last = sweep.number == self._part.last_sweep
        if self._voted and not is_last:
            eye, stamp_ns = self._voted
            if np.linalg.norm(sweep.eye - eye) < _EVERY_M and abs(sweep.stamp_ns - stamp_ns) < _EVERY_NS:
                return
        self._voted = sweep.eye, sweep.stamp_ns
        rows, columns = np.nonzero(sweep.cells != UNKNOWN)
        xyz = applied(sweep.corner_in_part, (np.c_[columns, rows, np.zeros(len(rows))] + 0.5) * sweep.cell_m)
        xyz[:, 2] = 0
        distance_m = np.hypot(*(xyz[:, :2] - sweep.eye[:2]).T)
        weight = np.maximum(distance_m / _NEAR_M, 1) ** -3
        lethal = sweep.cells[rows, columns] == LETHAL
        by_mover = _about_movers(refined)[rows, columns]
        finer = (self._part.cell_m / sweep.cell_m) ** 2  # One small lethal cell outweighs the rest of a large one.
        weight[lethal] *= finer
        votes = np.c_[~lethal, lethal & ~by_mover, lethal & by_mover] * weight[:, None]
        self.voxels.add(xyz, np.zeros(len(xyz), np.uint8), np.c_[np.ones(len(xyz)), votes])

    def write(self, image: Path) -> float:
        """Write the PGM image and the YAML file beside it, and return the side of a pixel in metres.

        An image that would have over MOST_PIXELS gets coarser. It is written tile by tile.
        """
        corners = np.array([corner for corner, _ in self._tiles()] or [np.zeros(2, np.int64)])
        first = corners.min(axis=0)
        size = corners.max(axis=0) + TILE_VOXELS - first
        joined = 1
        while size.prod() > MOST_PIXELS * joined**2 and joined < TILE_VOXELS:
            joined *= 2
        width, height = (size // joined).tolist()
        with image.open("wb") as file:
            start = file.write(f"P5\n{width} {height}\n255\n".encode())
            for _ in range(height):
                file.write(bytes([UNKNOWN_SHADE]) * width)
            for corner, shades in self._tiles():
                left, bottom = ((corner - first) // joined).tolist()
                side = TILE_VOXELS // joined
                for row, pixels in enumerate(shades.reshape(side, joined, side, joined).min(axis=(1, 3)), bottom):
                    file.seek(start + (height - 1 - row) * width + left)  # The image's first row is its top.
                    file.write(pixels.tobytes())
        origin = first * self._part.cell_m + self._part.anchor[:2]
        _write_description(image, self._part.cell_m * joined, origin)
        return self._part.cell_m * joined

    def _tiles(self) -> Iterator[tuple[Array, Bytes]]:
        """Each tile's first cell, and its shades by y and x."""
        for coordinates, _, sums in self.voxels.tiles():
            x, y = (coordinates[:, :2] % TILE_VOXELS).T
            _, free, lethal, hidden = sums.T
            is_occupied = lethal > _OCCUPIED_SHARE * (free + lethal)
            is_free = (lethal < _DOUBTFUL_SHARE * (free + lethal)) & (free > _LEAST_SEEN * hidden)
            shades = np.full((TILE_VOXELS, TILE_VOXELS), UNKNOWN_SHADE, np.uint8)
            shades[y, x] = np.select([is_occupied, is_free], [OCCUPIED_SHADE, FREE_SHADE], UNKNOWN_SHADE)
            yield coordinates[0, :2] // TILE_VOXELS * TILE_VOXELS, shades


def _about_movers(refined: Refined) -> Bools:
    """The cells of a sweep's live map that lie at a mover, or beside one and hold nothing else."""
    sweep = refined.sweep
    stands = sweep.marked(PLACED) & ~sweep.marked(ON_GROUND)
    passing = _cells_of(sweep, stands & refined.passes)
    about = maximum_filter(passing, 2 * round(_ABOUT_MOVERS_M / sweep.cell_m) + 1)
    return np.asarray(about & (passing | ~_cells_of(sweep, stands & ~refined.passes)))


def _cells_of(sweep: Surveyed, points: Bools) -> Bools:
    """Which cells of the live map hold any of these points."""
    places = applied(inverse(sweep.corner_in_part), sweep.xyz[points])[:, :2] / sweep.cell_m
    columns, rows = places[((places >= 0) & (places < len(sweep.cells))).all(axis=1)].astype(np.intp).T
    holds = np.zeros(sweep.cells.shape, np.bool_)
    holds[rows, columns] = True
    return holds


def _write_description(image: Path, pixel_m: float, origin: Doubles) -> None:
    description = {
        "image": image.name,
        "mode": "trinary",
        "resolution": pixel_m,
        "origin": [*origin.round(6).tolist(), 0.0],
        "negate": 0,
        "occupied_thresh": _OCCUPIED_THRESHOLD,
        "free_thresh": _FREE_THRESHOLD,
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None)
    image.with_suffix(".yaml").write_text(text, encoding="utf-8")
