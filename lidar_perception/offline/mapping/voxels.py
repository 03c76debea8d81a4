"""Labelled voxels over any area, in tiles on disk. Only the tiles about the latest points are in memory."""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.offline.mapping.database import packed, unpacked
from lidar_perception.offline.mapping.table import (
    FARTHEST_VOXELS,
    add_rows,
    coordinates_of,
    interpolate,
    keys_of,
    new_table,
    tiles_around,
    tiles_of,
)

_ROOM = 1.5  # The table holds so many times the rows that were needed when it was made.
_NO_WEIGHT = 1e-3  # Rounding leaves less than this of what was added and taken out again.


class Voxels(NamedTuple):
    """One tile's voxels: their whole x, y and z, a class, and the sums of what was added there."""

    coordinates: Array
    label: Bytes
    sums: Floats


class VoxelMap:
    """Sums by voxel and class. Each point adds `width` values, of which the first is its weight.

    A database holds any number of maps, each under its `name`. It has all that was added only after `flush`.
    """

    def __init__(self, database: sqlite3.Connection, name: str, voxel_m: float, width: int = 1) -> None:
        self.voxel_m = voxel_m
        self._database = database
        self._name = name
        self._width = width
        self._table = new_table(0, width)
        self._rows = 0
        self._loaded: set[int] = set()
        self._changed: set[int] = set()
        database.execute(
            "CREATE TABLE IF NOT EXISTS tiles (map TEXT, tile INTEGER, content BLOB, PRIMARY KEY (map, tile))"
        )

    def add(self, xyz: Array, label: Bytes, values: Array) -> None:
        """Add each point's values to its voxel and class. Negative values take an earlier addition back."""
        places = self._places(xyz)
        touched = self._load(places, 0.0, more_rows=len(places))
        self._changed |= touched
        values = np.ascontiguousarray(values, np.float32).reshape(len(places), self._width)
        self._rows = add_rows(keys_of(places), np.ascontiguousarray(label), values, self._table, self._rows)

    def around(self, xyz: Array, labels: Array) -> Floats:
        """The sums of these classes as (point, class, value), interpolated between the voxels around each point."""
        places = self._places(xyz)
        self._load(places, 0.5, more_rows=0)
        column_of_label = np.full(256, -1, np.int32)
        column_of_label[labels] = np.arange(len(labels))
        sums = np.zeros((len(places), len(labels), self._width), np.float32)
        interpolate(places, column_of_label, self._table, sums)
        return sums

    def tiles(self) -> Iterator[Voxels]:
        """Each tile, with an entry for every voxel and class. A voxel's entries are adjacent, the heaviest first."""
        self.flush()
        query = "SELECT tile FROM tiles WHERE map = ? ORDER BY tile"
        for (tile,) in self._database.execute(query, (self._name,)).fetchall():
            for key, label, sums in self._stored(tile):
                order = np.lexsort((label, -sums[:, 0], key))
                yield Voxels(coordinates_of(key[order]), label[order], sums[order])

    def flush(self) -> None:
        """Write the tiles that have changed."""
        self._write(self._changed)

    def _places(self, xyz: Array) -> Doubles:
        """The points, measured in voxels."""
        places = np.ascontiguousarray(xyz, np.float64) / self.voxel_m
        is_near = np.abs(places).max(initial=0) < FARTHEST_VOXELS.min() - 1
        if not is_near and not (np.abs(places) < FARTHEST_VOXELS - 1).all():
            level_km, _, height_km = FARTHEST_VOXELS * self.voxel_m / 1000
            raise InputError(
                f"The poses lead over {level_km:.0f} km away or {height_km:.0f} km up or down, which no map holds. "
                "Check the odometry, or split the recording."
            )
        return places

    def _load(self, places: Doubles, margin: float, more_rows: int) -> set[int]:
        """Have the tiles about these places in memory, with room for more rows. Return their keys."""
        needed = set(np.unique(tiles_around(places, margin)).tolist())
        stored = [rows for tile in sorted(needed - self._loaded) for rows in self._stored(tile)]
        more_rows += sum(len(key) for key, _, _ in stored)
        if self._rows + more_rows > len(self._table.key):
            self._keep_only(needed, more_rows)
        for rows in stored:
            self._rows = add_rows(*rows, self._table, self._rows)
        self._loaded |= needed
        return needed

    def _keep_only(self, tiles: set[int], more_rows: int) -> None:
        """Move all other tiles to disk, and make a new table that has room for more rows."""
        self._write(self._changed - tiles)
        self._loaded &= tiles
        kept = self._rows_of(self._loaded)
        rows = self._table.key[kept], self._table.label[kept], self._table.sums[kept]
        self._table = new_table(int(_ROOM * (len(kept) + more_rows)), self._width)
        self._rows = add_rows(*rows, self._table, 0)

    def _rows_of(self, tiles: set[int]) -> Array:
        """The numbers of these tiles' rows, without those that have no weight left."""
        has_weight = self._table.sums[: self._rows, 0] > _NO_WEIGHT
        return np.flatnonzero(has_weight & np.isin(tiles_of(self._table.key[: self._rows]), list(tiles)))

    def _write(self, tiles: set[int]) -> None:
        rows = self._rows_of(tiles)
        rows = rows[np.argsort(tiles_of(self._table.key[rows]), kind="stable")]
        of_row = tiles_of(self._table.key[rows])
        for tile in tiles:
            own = rows[slice(*np.searchsorted(of_row, (tile, tile + 1)))]
            self._database.execute("DELETE FROM tiles WHERE map = ? AND tile = ?", (self._name, tile))
            if len(own):
                columns = {"key": self._table.key[own], "label": self._table.label[own], "sums": self._table.sums[own]}
                self._database.execute("INSERT INTO tiles VALUES (?, ?, ?)", (self._name, tile, packed(columns)))
        self._changed = self._changed - tiles

    def _stored(self, tile: int) -> Iterator[tuple[Array, Bytes, Floats]]:
        """A tile's keys, classes and sums, if the database has it."""
        query = "SELECT content FROM tiles WHERE map = ? AND tile = ?"
        for (content,) in self._database.execute(query, (self._name, tile)).fetchall():
            columns = unpacked(content)
            yield columns["key"], columns["label"], columns["sums"]
