"""The returns at the rim of an obstacle that passed for something else: a part of its lid, or of its top.

They do not become obstacles, since ground may rise beside one. But they do not make a cell free.
"""

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.obstacles.ground import RINGS, SECTORS, UNSEEN
from lidar_perception.stages.obstacles.low_things import HIGH
from lidar_perception.stages.obstacles.profile import UNSURE
from lidar_perception.stages.obstacles.roles import GROUND, OBSTACLE, OVERHEAD, Clearances

_F = np.float32
_RINGS_BEHIND = 3  # How far behind an obstacle's cell its lid may reach.
_RINGS_TO_GROUND = 6  # How far before a cell the ground is sought that it is compared with.
_NEARLY_TOO_LOW_M = _F(0.2)


@finite_kernel
def mark_rims(cell: Ints, z: Floats, above_m: Floats, role: Bytes, clearances: Clearances, marks: Bytes) -> None:
    """Mark as UNSURE the ground by an obstacle that lies a step over the ground around, and what barely clears it."""
    lowest_z = np.full((RINGS, SECTORS), UNSEEN)
    blocks = np.zeros((RINGS, SECTORS), np.bool_)
    flat_lowest_z = lowest_z.ravel()
    flat_blocks = blocks.ravel()
    for i in range(len(cell)):
        own = np.uint32(max(cell[i], 0))
        flat_lowest_z[own] = min(flat_lowest_z[own], z[i] if role[i] == GROUND else UNSEEN)
        flat_blocks[own] |= role[i] == OBSTACLE
    highest_z = np.full(RINGS * SECTORS, UNSEEN)
    for ring in range(RINGS):
        for sector in range(SECTORS):
            if lowest_z[ring, sector] < UNSEEN and _is_by_obstacle(blocks, ring, sector):
                highest_z[ring * SECTORS + sector] = _lowest_around(lowest_z, ring, sector) + HIGH * clearances.step_m
    for i in range(len(cell)):
        own = np.uint32(max(cell[i], 0))
        is_lid = (role[i] == GROUND) & (z[i] > highest_z[own])
        is_top = (
            (role[i] == OVERHEAD) & flat_blocks[own] & (above_m[i] < clearances.vehicle_height_m + _NEARLY_TOO_LOW_M)
        )
        marks[i] |= UNSURE * (is_lid | is_top)


@inlined_kernel
def _is_by_obstacle(blocks: Bools, ring: int, sector: int) -> bool:
    left = sector + 1 if sector + 1 < SECTORS else 0
    found = False
    for other in range(max(ring - _RINGS_BEHIND, 0), min(ring + 2, RINGS)):
        found |= blocks[other, sector - 1] | blocks[other, sector] | blocks[other, left]
    return found


@inlined_kernel
def _lowest_around(lowest_z: Floats, ring: int, sector: int) -> np.float32:
    least_z = UNSEEN
    for other in range(max(ring - _RINGS_TO_GROUND, 0), min(ring + 2, RINGS)):
        for beside in range(sector - 2, sector + 3):
            least_z = min(least_z, lowest_z[other, beside if beside < SECTORS else beside - SECTORS])
    return least_z
