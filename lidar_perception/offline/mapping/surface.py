"""Points thinned to one for each voxel."""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats
from lidar_perception.offline.mapping.voxels import VoxelMap

_UNLABELLED_WEIGHT = 0.002


class Patch(NamedTuple):
    """A tile's voxels: the mean place of each one's points, their commonest class, and their mean values."""

    xyz: Doubles
    label: Bytes
    values: Floats


class Surface:
    """What stays in its place, with `width` values for each point. Unlabelled points give way to labelled ones."""

    def __init__(self, database: sqlite3.Connection, name: str, voxel_m: float, width: int) -> None:
        self.voxels = VoxelMap(database, name, voxel_m, width=4 + width)

    def add(self, xyz: Doubles, label: Bytes, values: Array) -> None:
        """Add points, each with a row of values."""
        weight = np.where(label > 0, 1, _UNLABELLED_WEIGHT).astype(np.float32)
        places = xyz / self.voxels.voxel_m
        within_voxel = places - np.floor(places)  # Sums of whole coordinates would lose their precision.
        rows = np.column_stack([np.ones_like(weight), within_voxel.astype(np.float32), values.astype(np.float32)])
        self.voxels.add(xyz, label, rows * weight[:, None])

    def patches(self) -> Iterator[Patch]:
        """The points, tile by tile."""
        for coordinates, label, sums in self.voxels.tiles():
            first = np.flatnonzero(np.r_[True, (coordinates[1:] != coordinates[:-1]).any(axis=1)])
            totals = np.add.reduceat(sums, first)
            means = np.asarray(totals[:, 1:] / totals[:, :1], np.float32)
            xyz = np.asarray((coordinates[first] + means[:, :3]) * self.voxels.voxel_m, np.float64)
            yield Patch(xyz, label[first], means[:, 3:])
