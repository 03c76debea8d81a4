"""The world `town`: streets that vary as real ones do, with moving traffic and people."""

from functools import lru_cache

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.offline.simulation.mesh import Mesh, join
from lidar_perception.offline.simulation.street import BLOCK_M
from lidar_perception.offline.simulation.town.ground import Ground
from lidar_perception.offline.simulation.town.layout import SIDES, Layout
from lidar_perception.offline.simulation.town.road_users import RoadUser
from lidar_perception.offline.simulation.town.roadside import furnished
from lidar_perception.offline.simulation.town.traffic import Traffic

_KEPT_GROUNDS = 32


class Town:
    """One seed's endless street."""

    def __init__(self, seed: int) -> None:
        self.layout = Layout(seed)
        land = _Land(self.layout)
        self.traffic = Traffic(self.layout, land)
        self._ground = land.ground

    def block(self, index: int) -> tuple[Mesh, list[RoadUser]]:
        """All that stands still in a block, and the road users among it."""
        sites = [furnished(self._ground(index, side), index) for side in SIDES]
        mesh = join(part for site in sites for part in site.parts)
        return mesh, [user for site in sites for user in site.users]


class _Land:
    """The ground of all blocks."""

    def __init__(self, layout: Layout) -> None:
        self.ground = lru_cache(_KEPT_GROUNDS)(lambda block, side: Ground(layout, block, side))

    def __call__(self, places: Doubles) -> Doubles:
        """The world's points on the ground at (N, 2) places, as along and left."""
        along, left = places.T
        blocks = (along // BLOCK_M).astype(int)
        sides = np.where(left > 0, 1, -1)
        points = np.empty((len(places), 3))
        for block, side in set(zip(blocks.tolist(), sides.tolist(), strict=True)):
            here = (blocks == block) & (sides == side)
            points[here] = self.ground(block, side).point(along[here], np.abs(left[here]))
        return points
