"""The voxels that are in memory: a row for each voxel and class, which a hash table finds.

A voxel's key packs its three whole coordinates. The rows of one voxel hash alike, so they all lie in one run of slots.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats, Ints
from lidar_perception.kernels.jit import inlined_kernel, kernel

TILE_VOXELS = 128  # A tile is a column of so many voxels along x and y, and of any height.
_LEVEL_BITS = 23
_HEIGHT_BITS = 17
_STRIDES = np.array([1 << (_LEVEL_BITS + _HEIGHT_BITS), 1 << _HEIGHT_BITS, 1])
FARTHEST_VOXELS = np.array([1 << (_LEVEL_BITS - 1), 1 << (_LEVEL_BITS - 1), 1 << (_HEIGHT_BITS - 1)])
_ORIGIN_KEY = int(FARTHEST_VOXELS @ _STRIDES)
_X_STRIDE = int(_STRIDES[0])
_Y_STRIDE = int(_STRIDES[1])
_TILE_MASK = ((1 << _LEVEL_BITS) - TILE_VOXELS) * (_X_STRIDE + _Y_STRIDE)
_SCATTER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio. The top bits of a product with it are well spread.


class Table(NamedTuple):
    """The rows, of which only the first are in use. `slots` holds their numbers, or -1."""

    key: Array
    label: Bytes
    sums: Floats
    slots: Ints


def new_table(rows: int, width: int) -> Table:
    """An empty table with room for so many rows. At most half of its slots can fill."""
    slots = np.full(2 ** (2 * rows).bit_length(), -1, np.int32)
    return Table(np.empty(rows, np.int64), np.empty(rows, np.uint8), np.empty((rows, width), np.float32), slots)


def tiles_of(keys: Array) -> Array:
    """The key of each voxel's tile, which is that of the tile's first voxel."""
    return np.asarray(keys & _TILE_MASK)


def coordinates_of(keys: Array) -> Array:
    """The whole x, y and z of each voxel."""
    return np.asarray(keys[:, None] // _STRIDES % (2 * FARTHEST_VOXELS) - FARTHEST_VOXELS)


@kernel
def keys_of(places: Doubles) -> Array:
    """The key of the voxel that holds each place. Places are measured in voxels."""
    keys = np.empty(len(places), np.int64)
    for i in range(len(places)):
        keys[i] = _key(places[i, 0], places[i, 1], places[i, 2])
    return keys


@kernel
def tiles_around(places: Doubles, margin: float) -> Array:
    """The keys of the tiles that come within `margin` of the places. A key may be repeated."""
    tiles: list[int] = [-1]  # This is no key, and is left out at the end.
    for i in range(len(places)):
        for corner in range(4 if margin else 1):
            x = places[i, 0] + (margin if corner & 1 else -margin)
            y = places[i, 1] + (margin if corner & 2 else -margin)
            tile = _key(x, y, 0.0) & _TILE_MASK
            if tile != tiles[-1]:
                tiles.append(tile)
    return np.array(tiles)[1:]


@kernel
def add_rows(keys: Array, labels: Bytes, values: Floats, table: Table, rows: int) -> int:
    """Add the values to their voxels' rows of their class, and return how many rows are in use then."""
    for i in range(len(keys)):
        slot = _first_slot(keys[i], len(table.slots))
        row = table.slots[slot]
        while row >= 0 and (table.key[row] != keys[i] or table.label[row] != labels[i]):
            slot = (slot + 1) & (len(table.slots) - 1)
            row = table.slots[slot]
        if row < 0:
            row = np.int32(rows)
            rows += 1
            table.slots[slot] = row
            table.key[row] = keys[i]
            table.label[row] = labels[i]
            for n in range(values.shape[1]):
                table.sums[row, n] = 0
        for n in range(values.shape[1]):
            table.sums[row, n] += values[i, n]
    return rows


@kernel
def interpolate(places: Doubles, column_of_label: Ints, table: Table, out: Floats) -> None:
    """Add to `out[place, column]` the sums of that column's classes, between the eight voxel centres around it."""
    for i in range(len(places)):
        x, y, z = places[i, 0] - 0.5, places[i, 1] - 0.5, places[i, 2] - 0.5
        past_x, past_y, past_z = x - np.floor(x), y - np.floor(y), z - np.floor(z)
        first = _key(x, y, z)
        for corner in range(8):  # Its three bits choose the lower or the upper voxel along each axis.
            key = first + (corner & 1) * _X_STRIDE + (corner >> 1 & 1) * _Y_STRIDE + (corner >> 2)
            nearness = past_x if corner & 1 else 1 - past_x
            nearness *= past_y if corner & 2 else 1 - past_y
            nearness *= past_z if corner & 4 else 1 - past_z
            slot = _first_slot(key, len(table.slots))
            while table.slots[slot] >= 0:
                row = table.slots[slot]
                if table.key[row] == key and column_of_label[table.label[row]] >= 0:
                    for n in range(out.shape[2]):
                        out[i, column_of_label[table.label[row]], n] += nearness * table.sums[row, n]
                slot = (slot + 1) & (len(table.slots) - 1)


@inlined_kernel
def _key(x: float, y: float, z: float) -> int:
    return _ORIGIN_KEY + int(np.floor(x)) * _X_STRIDE + int(np.floor(y)) * _Y_STRIDE + int(np.floor(z))


@inlined_kernel
def _first_slot(key: int, slots: int) -> int:
    scattered = np.uint64(key ^ key >> 29) * np.uint64(_SCATTER)
    return int(np.int64(scattered >> np.uint64(33))) & (slots - 1)
