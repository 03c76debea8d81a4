"""What travels along with a LiDAR through a whole drive, and so may belong in `body.box`."""

from collections import Counter
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.stages.body import BoxProposal, boxes_around, in_boxes
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.range_image import levelled

_VOXEL_M = 0.1
_VOXELS_A_BLOCK = 4  # Along each side. A thin part is hit now here and now there, but always in the same block.
_LEAST_SHARE = 0.4  # Of the sweeps that could show it. A person or a car that comes along for a while stays below.
_STRAY_SHARE = 0.1
_NEAR_M = 6.0
_ABOVE_GROUND_M = 0.3


class BodySurvey:
    """Notes the voxels in which something travelled along with one LiDAR, and how often the blocks around were hit."""

    def __init__(self) -> None:
        self._voxels: set[tuple[int, ...]] = set()
        self._blocks: Counter[tuple[int, ...]] = Counter()
        self._driven_sweeps = 0
        self._most_body_points = 0
        self._latest: BoxProposal | None = None
        self._warning = ""

    def add(self, prepared: PreparedSweep) -> None:
        """Take the next sweep."""
        body = prepared.body
        self._most_body_points = max(self._most_body_points, len(body.index))
        self._warning = body.warning
        self._latest = body.proposal or self._latest
        if body.has_driven:
            self._driven_sweeps += 1
            near = np.flatnonzero(prepared.sweep.valid & (prepared.image.range_m < _NEAR_M))
            standing = near[levelled(prepared.sweep.xyz[near], prepared.mounting)[:, 2] > _ABOVE_GROUND_M]
            self._voxels.update(_cubes(body.in_base(body.travelling), voxels_a_side=1))
            self._blocks.update(_cubes(body.in_base(standing), voxels_a_side=_VOXELS_A_BLOCK))

    def proposal(self) -> BoxProposal | None:
        """Boxes around what came along for most of the drive, if anything did."""
        if self._latest is None or not self._voxels:
            return None
        voxels = np.array(list(self._voxels))
        shares = np.array([self._blocks[tuple(block)] for block in voxels // _VOXELS_A_BLOCK]) / self._driven_sweeps
        places = (voxels + 0.5) * _VOXEL_M
        boxes = boxes_around(places[shares > _STRAY_SHARE])
        lasting = [box for box in boxes if in_boxes(places[shares >= _LEAST_SHARE], box[None]).any()]
        return replace(self._latest, travelling=np.array(lasting)) if lasting else None

    def verdict(self) -> str:
        """What is removed as the body, and what else the user may want to."""
        removed = f"Up to {self._most_body_points:,} points a sweep are removed." if self._most_body_points else ""
        if proposal := self.proposal():
            rest = proposal.message
        elif self._driven_sweeps:
            rest = "Nothing else travels along." if removed else "Nothing travels along."
        else:
            rest = "The vehicle does not drive far enough to show what travels along."
        return " ".join(filter(None, (self._warning, removed, rest)))


def _cubes(xyz: Doubles, voxels_a_side: int) -> list[tuple[int, ...]]:
    """The cubes that hold any of the points, each once."""
    cubes = np.floor(xyz / _VOXEL_M).astype(np.int64) // voxels_a_side
    return list(map(tuple, np.unique(cubes, axis=0).tolist()))
