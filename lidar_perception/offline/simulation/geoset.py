"""GeoSet (Triess et al., A Realism Metric for Generated LiDAR Point Clouds): simple solids on bare ground."""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, ellipsoid, join, sheet, tube
from lidar_perception.offline.simulation.route import Route
from lidar_perception.offline.simulation.street import BLOCK_M, LAND_M


def geoset_block(route: Route, rng: np.random.Generator, start_m: float) -> Mesh:
    """The block from `start_m` on. Its ground counts as road and every solid as construction. The lanes stay clear."""
    along = np.linspace(start_m, start_m + BLOCK_M, 9)[:, None]
    outwards = np.array([route.lane_width_m, 10, 20, 35, 50, 70, 100, LAND_M])
    across = np.concatenate([-outwards[::-1], [0], outwards])
    parts = [sheet(route.point(along, across), Surface(Label.ROAD, 0.2))]
    for _ in range(rng.integers(20, 70)):
        size = rng.uniform(0.4, 3) * rng.uniform(0.6, 1.6, 3)
        solid = _solid(rng, size)
        side = rng.choice([-1, 1])
        left = side * (route.lane_width_m + 1.5 * size.max() + rng.uniform(0, 55))
        position = route.point(start_m + rng.uniform(0, BLOCK_M), left)
        parts.append(solid.placed(position, yaw=rng.uniform(0, np.pi)))
    return join(parts)


def _solid(rng: np.random.Generator, size: Doubles) -> Mesh:
    """A ball, a cone, a cylinder or a box, sunk a little into the ground."""
    surface = Surface(Label.CONSTRUCTION, rng.uniform(0.1, 0.8))
    kind = rng.integers(4)
    if kind == 0:
        return ellipsoid((0, 0, 0.7 * size[0]), size[0], surface, sides=32)
    if kind == 1:
        return tube((0, 0, -1), (0, 0, 3 * size[2]), size[0] / 2, surface, taper=rng.choice([0, 1]), sides=24)
    return box((0, 0, size[2] - 0.5), 2 * size, surface)
