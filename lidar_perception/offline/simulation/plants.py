"""Trees, bushes and hedges. Foliage is loose leaves, so beams pass through or stop at any depth."""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, join, painted, tube

_CONIFER_SHARE = 0.2
_CONIFER_LEAVES = 1300
_BUSH_LEAVES = 700
_HEDGE_LEAVES_PER_M2 = 130  # Of its side.


def tree(rng: np.random.Generator) -> Mesh:
    """A conifer, or a broadleaf tree whose crown is several clumps on branches."""
    bark = Surface(Label.VEGETATION, rng.uniform(0.2, 0.4))
    radius = rng.uniform(1.3, 3.6)
    stem = rng.uniform(1.8, 3.6)
    fork = np.array([*rng.normal(0, 0.15, 2), stem + 0.4 * radius])
    trunk = tube((0, 0, -0.5), fork, radius * rng.uniform(0.05, 0.1), bark, taper=0.7)
    if rng.random() < _CONIFER_SHARE:
        height_share = 1 - np.sqrt(rng.random(_CONIFER_LEAVES))
        centres = in_ball(rng, _CONIFER_LEAVES) * (0.9 * radius, 0.9 * radius, 0) * (1 - height_share[:, None])
        centres[:, 2] = 0.4 * stem + height_share * 3.5 * radius
        return join([trunk, _leaves(rng, centres, 0.065 * radius)])
    clumps = fork + (0, 0, 0.5 * radius) + in_ball(rng, 7) * radius * (0.65, 0.65, rng.uniform(0.5, 0.9))
    branches = [tube(fork, clump, 0.03 * radius, bark, taper=0.4, sides=4) for clump in clumps[:4]]
    count = int(rng.uniform(900, 1900))
    centres = clumps[rng.integers(len(clumps), size=count)] + in_ball(rng, count) * 0.55 * radius
    return join([trunk, *branches, _leaves(rng, centres, 0.06 * radius)])


def bush(rng: np.random.Generator) -> Mesh:
    """An ellipsoid of leaves that rests on the ground."""
    radii = rng.uniform(0.5, 1.5) * rng.uniform(0.7, 1.3, 3)
    centres = (in_ball(rng, _BUSH_LEAVES) + np.array([0, 0, 0.6])) * radii
    return _leaves(rng, centres, 0.09 * radii.mean())


def hedge(rng: np.random.Generator, size: tuple[float, float, float]) -> Mesh:
    """A box of leaves along x, with this length, width and height."""
    length, _, height = size
    count = int(_HEDGE_LEAVES_PER_M2 * length * height)
    centres = rng.uniform((-0.5, -0.5, 0), (0.5, 0.5, 1), (count, 3)) * size
    return _leaves(rng, centres, 0.11)


def in_ball(rng: np.random.Generator, count: int) -> Doubles:
    """Points in the unit ball, more of them near its surface."""
    points = rng.normal(size=(count, 3))
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True) * rng.random((count, 1)) ** 0.22)


def _leaves(rng: np.random.Generator, centres: Doubles, size_m: float) -> Mesh:
    """A random triangle around each centre."""
    corners = centres[:, None] + rng.uniform(-1.7 * size_m, 1.7 * size_m, (len(centres), 3, 3))
    return painted(corners, Surface(Label.VEGETATION, rng.uniform(0.25, 0.5), 0.04))
