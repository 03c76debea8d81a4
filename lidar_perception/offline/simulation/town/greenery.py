"""Hedges, shrubs, weeds and trees of many shapes, standing on the origin.

A dense plant is a lumpy, fuzzy solid within loose leaves, which takes far fewer triangles than leaves alone.
"""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, circle, join, loft, painted, tube
from lidar_perception.offline.simulation.plants import in_ball

_CONIFER_SHARE = 0.18
_CROWN_LEAVES = 1100
_FAR_DETAIL = 0.2  # A far tree has this share of the leaves, and they are larger.


def hedge(rng: np.random.Generator, length: float, height: float, *, clipped: bool) -> Mesh:
    """A hedge along x, with flat sides if it is `clipped`. Its front is at y = 0."""
    width = rng.uniform(0.6, 1.3 if clipped else 2.2)
    outline = np.array([(0.05, -0.2), (0, 0.3), (0, 0.7), (0.12, 0.97), (0.5, 1), (0.9, 0.95), (1, 0.5), (1, -0.2)])
    x = np.linspace(-length / 2, length / 2, int(length / 0.6) + 2)
    swell = 1 + rng.normal(0, 0.015 if clipped else 0.14, (len(x), 1))
    rings = np.stack(np.broadcast_arrays(x[:, None], outline[:, 0] * width, outline[:, 1] * height * swell), -1)
    rings += rng.normal(0, 0.03 if clipped else 0.13, rings.shape)
    return _dense(rng, rings, shagginess_m=0.04 if clipped else 0.18, leaves=int(15 * length * height))


def shrub(rng: np.random.Generator, radius: float) -> Mesh:
    """A round or a tall bush, dense or so thin that beams pass through it."""
    radii = radius * rng.uniform((0.7, 0.7, 0.6), (1.3, 1.3, 1.6))
    if rng.random() < 0.3:
        centres = (in_ball(rng, 350) + np.array([0, 0, 0.7])) * radii
        return _leaves(rng, centres, 0.09 * radius)
    rings = np.empty((5, 8, 3))
    rings[..., :2] = np.array([0.6, 0.95, 1, 0.75, 0.3])[:, None, None] * circle(8)
    rings[..., 2] = np.array([-0.3, 0.4, 0.9, 1.4, 1.7])[:, None]
    rings += rng.normal(0, 0.1, rings.shape)
    return _dense(rng, rings * radii, shagginess_m=0.16 * radius, leaves=160)


def weeds(rng: np.random.Generator, length: float) -> Mesh:
    """A bed of low plants along x."""
    size = length, rng.uniform(0.5, 1.5), rng.uniform(0.25, 0.9)
    centres = rng.uniform((-0.5, 0, 0), (0.5, 1, 1), (int(70 * length), 3)) * size
    return _leaves(rng, centres, 0.08)


def tree(rng: np.random.Generator, *, clear_m: float, far: bool = False) -> Mesh:
    """A young or an old tree, whose crown begins at `clear_m` or higher and may be dense, porous or nearly bare."""
    radius = rng.uniform(1.1, 4.5)
    stem = clear_m + rng.uniform(0.3, 1.8)
    bark = Surface(Label.VEGETATION, rng.uniform(0.15, 0.45), fuzz_m=0.005)
    fork = np.array([*rng.normal(0, 0.2, 2), stem + 0.4 * radius])
    trunk = tube((0, 0, -0.5), fork, radius * rng.uniform(0.045, 0.1), bark, taper=0.7)
    detail = _FAR_DETAIL if far else 1
    count = int(_CROWN_LEAVES * detail * rng.uniform(0.3, 1.3))
    leaf_m = 0.065 * radius / np.sqrt(detail)
    if rng.random() < _CONIFER_SHARE:
        height_share = 1 - np.sqrt(rng.random(count))
        centres = in_ball(rng, count) * 0.8 * radius * (1 - height_share[:, None])
        centres[:, 2] = clear_m + 0.3 + height_share * 3.2 * radius
        return join([trunk, _leaves(rng, centres, leaf_m)])
    clumps = fork + (0, 0, 0.5 * radius) + in_ball(rng, 9) * radius * (0.7, 0.7, rng.uniform(0.4, 0.8))
    branches = [tube(fork, clump, 0.025 * radius, bark, taper=0.3, sides=3) for clump in clumps[: 0 if far else 4]]
    centres = clumps[rng.integers(len(clumps), size=count)] + in_ball(rng, count) * 0.45 * radius
    centres[:, 2] = np.maximum(centres[:, 2], clear_m + 2 * leaf_m)
    return join([trunk, *branches, _leaves(rng, centres, leaf_m)])


def _dense(rng: np.random.Generator, rings: Doubles, *, shagginess_m: float, leaves: int) -> Mesh:
    """A solid through the rings, with leaves that stand out from it by about `shagginess_m`."""
    core = loft(rings, _foliage(rng))
    weights = rng.dirichlet((1, 1, 1), leaves)[..., None]
    centres = (core.triangles[rng.integers(len(core.triangles), size=leaves)] * weights).sum(axis=1)
    centres += rng.normal(0, shagginess_m, centres.shape)
    return join([core, _leaves(rng, centres, 0.05 + 0.25 * shagginess_m)])


def _leaves(rng: np.random.Generator, centres: Doubles, size_m: float) -> Mesh:
    """A random triangle around each centre."""
    corners = centres[:, None] + rng.uniform(-1.7 * size_m, 1.7 * size_m, (len(centres), 3, 3))
    return painted(corners, _foliage(rng))


def _foliage(rng: np.random.Generator) -> Surface:
    return Surface(Label.VEGETATION, rng.uniform(0.22, 0.55), 0.03, fuzz_m=rng.uniform(0.02, 0.08))
