"""Fences, walls and the clutter of a street, standing on the origin. The road is towards -y."""

import numpy as np

from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, join, painted, tube

_UPRIGHT_SQUARE = np.array([[(-0.5, 0, 0), (0.5, 0, 0), (0.5, 0, 1)], [(-0.5, 0, 0), (0.5, 0, 1), (-0.5, 0, 1)]])
# The least and the greatest length, width and height in metres.
_CRATES = (
    ((0.5, 0.55, 0.95), (0.65, 0.75, 1.15)),  # wheelie bin
    ((1.1, 0.8, 1.1), (1.4, 1.1, 1.4)),  # refuse container
    ((0.6, 0.3, 0.9), (1.8, 0.5, 1.6)),  # switch cabinet
    ((0.4, 0.4, 0.3), (1.6, 0.8, 0.6)),  # planter or boulder
)


def fence(rng: np.random.Generator, length: float) -> Mesh:
    """A wall, boards, palings or wire netting along x. The last three may stand on a plinth."""
    surface = _material(rng)
    height = rng.uniform(0.8, 2)
    kind = rng.random()
    if kind < 0.3:
        height = rng.uniform(0.3, 2.1)
        return box((0, 0.12, height / 2 - 0.3), (length, 0.25, height + 0.6), surface)
    spacing, cover = (0.16, rng.uniform(0.25, 0.95)) if kind < 0.75 else (0.06, rng.uniform(0.1, 0.3))
    slats = _upright_strips(length, spacing, cover * spacing, height, surface)
    posts = _upright_strips(length, 2.2, 0.09, height + 0.08, surface)
    rail = box((0, 0.02, height - 0.12), (length, 0.04, 0.05), surface)
    plinth_m = max(rng.uniform(-0.4, 0.6), 0)
    plinth = box((0, 0, plinth_m / 2 - 0.3), (length, 0.2, plinth_m + 0.58), _material(rng))
    return join([slats, posts, rail, plinth])


def guard_rail(rng: np.random.Generator, length: float) -> Mesh:
    """A steel beam on posts, along x."""
    steel = _material(rng)
    return join([box((0, -0.05, 0.6), (length, 0.08, 0.3), steel), _upright_strips(length, 2, 0.1, 0.7, steel)])


def clutter(rng: np.random.Generator) -> Mesh:
    """A bin, a cabinet, a planter, a bench, a litter basket or a board. No class is theirs but construction."""
    surface = _material(rng)
    kind = rng.integers(len(_CRATES) + 3)
    if kind < len(_CRATES):
        size = rng.uniform(*_CRATES[kind])
        flare = rng.uniform(0.9, 1.15)
        return box((0, 0, size[2] / 2), size, surface, top=(flare, flare))
    if kind == len(_CRATES):
        seat = box((0, 0, 0.44), (1.7, 0.45, 0.06), surface)
        back = box((0, 0.24, 0.72), (1.7, 0.05, 0.3), surface)
        return join([seat, back, _upright_strips(1.5, 1.5, 0.08, 0.44, surface)])
    if kind == len(_CRATES) + 1:
        return tube((0, 0, 0), (0, 0, rng.uniform(0.7, 1.1)), rng.uniform(0.18, 0.3), surface)
    return box((0, 0, 0.55), (0.65, 0.5, 1.1), surface, top=(1, 0.1))


def shed(rng: np.random.Generator) -> Mesh:
    """A garage or a shed, whose front lies at y = 0."""
    size = rng.uniform((2.6, 3, 2.1), (3.4, 6, 2.9))
    return box((0, size[1] / 2, size[2] / 2 - 0.5), size + np.array([0, 0, 1]), _material(rng))


def _upright_strips(length: float, spacing: float, width: float, height: float, surface: Surface) -> Mesh:
    """A row of flat strips along x that reach a little into the ground."""
    strip = _UPRIGHT_SQUARE * (width, 1, height + 0.3) - (0, 0, 0.3)
    places = np.linspace(-length / 2, length / 2, max(round(length / spacing), 1) + 1)
    return painted((strip + places[:, None, None, None] * (1, 0, 0)).reshape(-1, 3, 3), surface)


def _material(rng: np.random.Generator) -> Surface:
    return Surface(Label.CONSTRUCTION, rng.uniform(0.08, 0.55))
