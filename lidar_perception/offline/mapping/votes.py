"""The classes that all sweeps of a part gave to each place."""

import sqlite3

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.classes import Label
from lidar_perception.offline.mapping.voxels import VoxelMap

# The say of each size of voxel. Fine ones keep edges, and coarse ones reach far points, which lie further apart.
_SAY_OF_VOXEL_M = {0.15: 2 / 3, 0.45: 1 / 3}
_CERTAINTY = 2  # A point's weight is this power of its confidence.
_LEAVES = np.arange(Label.ROAD, Label.SKY)


class Votes:
    """A part's votes, in voxels of two sizes."""

    def __init__(self, database: sqlite3.Connection, part: int) -> None:
        self._maps = [VoxelMap(database, f"votes {part} {size}", size, width=2) for size in _SAY_OF_VOXEL_M]

    def cast(self, xyz: Array, label: Bytes, confidence: Floats) -> None:
        """Add the votes of one sweep's points."""
        weight = confidence**_CERTAINTY
        for voxels in self._maps:
            voxels.add(xyz, label, np.c_[weight * confidence, weight])

    def count(self, xyz: Array, label: Bytes, confidence: Floats) -> tuple[Bytes, Floats]:
        """The class that leads about each point, and its votes' share. A point without votes keeps its own."""
        classes = np.union1d(_LEAVES, np.flatnonzero(np.bincount(label)))
        shares = np.zeros((len(xyz), len(classes)), np.float32)
        for voxels in self._maps:
            sums = voxels.around(xyz, classes)
            weight = np.einsum("ij->i", sums[:, :, 1]) / _SAY_OF_VOXEL_M[voxels.voxel_m]
            shares += sums[:, :, 0] / np.maximum(weight, np.finfo(np.float32).tiny)[:, None]
        winner = shares.argmax(axis=1)
        share = np.minimum(shares[np.arange(len(xyz)), winner], 1)
        return np.where(share > 0, classes[winner], label).astype(np.uint8), np.where(share > 0, share, confidence)

    def flush(self) -> None:
        """Write what has been cast."""
        for voxels in self._maps:
            voxels.flush()
