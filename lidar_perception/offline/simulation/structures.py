"""Buildings, fences, poles and signs, standing on the origin. The road is towards -y."""

import numpy as np

from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, join, tube

_STOREY_M = 3.0
_PITCHED_ROOF_SHARE = 0.6
_BALCONY_SHARE = 0.4
_PLATE_SIDES = 0, 0, 3, 4, 12  # 0 stands for a rectangle.


def building(rng: np.random.Generator, length: float, storeys: int) -> Mesh:
    """A house whose front lies along x at y = 0, as piers and bands before a recessed wall of glass."""
    wall = Surface(Label.CONSTRUCTION, rng.uniform(0.15, 0.5))
    depth = rng.uniform(8, 14)
    height = storeys * _STOREY_M + 0.6
    recess = rng.uniform(0.1, 0.3)
    glass = Surface(Label.CONSTRUCTION, 0.06, rng.uniform(0.2, 0.9))
    core = box((0, depth / 2 + recess + 0.02, height / 2 - 1), (length, depth, height + 2), wall)
    windows = box((0, recess, height / 2), (length - 0.1, 0.02, height), glass)
    parts = [core, windows]

    bays = max(int(length / rng.uniform(2.4, 4)), 1)
    pier_width = rng.uniform(0.3, 0.65) * length / bays
    pier = box((0, recess / 2, height / 2), (pier_width, recess, height), wall)
    parts += [pier.placed((x, 0, 0)) for x in np.linspace(-1, 1, bays + 1) * (length - pier_width) / 2]
    band = box((0, recess / 2 - 0.005, 0.2), (length, recess, rng.uniform(1.2, 1.8)), wall)
    parts += [band.placed((0, 0, storey * _STOREY_M)) for storey in range(-1, storeys + 1)]
    parts.append(band.placed((0, 0, -1.1)))

    if rng.random() < _PITCHED_ROOF_SHARE:
        rise = rng.uniform(2, 4)
        ridge = rng.choice([1, 0.6]), 0.01
        parts.append(box((0, depth / 2, height + rise / 2), (length + 0.6, depth + 1.2, rise), wall, top=ridge))
    if storeys > 1 and rng.random() < _BALCONY_SHARE:
        balcony = box((rng.uniform(-0.3, 0.3) * length, -0.5, 0.5), (3, 1, 1.1), wall)
        parts += [balcony.placed((0, 0, storey * _STOREY_M)) for storey in range(1, storeys)]
    return join(parts)


def fence(rng: np.random.Generator, length: float) -> Mesh:
    """A wall, a paling or a guard rail along x."""
    surface = Surface(Label.CONSTRUCTION, rng.uniform(0.12, 0.45))
    height = rng.uniform(0.7, 2)
    kind = rng.random()
    if kind < 0.4:
        thickness = rng.uniform(0.1, 0.35)
        return box((0, 0, height / 2 - 0.3), (length, thickness, height + 0.6), surface)
    if kind < 0.85:
        spacing = rng.uniform(0.13, 0.22)
        slat_width = rng.uniform(0.03, 0.1)
        return _railing(surface, length, height=height, spacing=spacing, post_width=slat_width, rail_height=0.06)
    return _railing(surface, length, height=0.75, spacing=2, post_width=0.1, rail_height=0.3)


def _railing(
    surface: Surface, length: float, *, height: float, spacing: float, post_width: float, rail_height: float
) -> Mesh:
    """A row of posts with one rail near their top."""
    post = box((0, 0, height / 2 - 0.2), (post_width, 0.04, height + 0.4), surface)
    places = np.arange(-length / 2, length / 2, spacing)
    posts = [Mesh(post.triangles + np.array([x, 0, 0]), post.surfaces) for x in places]
    rail = box((0, 0, height - 0.15), (length, 0.06, rail_height), surface)
    return join([*posts, rail])


def pole(rng: np.random.Generator) -> Mesh:
    """A street lamp, a mast or a bollard."""
    metal = Surface(Label.POLE, rng.uniform(0.12, 0.45))
    kind = rng.random()
    is_lamp = kind < 0.6
    is_bollard = kind >= 0.85
    height = rng.uniform(0.8, 1.2) if is_bollard else rng.uniform(4, 9)
    parts = [tube((0, 0, -0.3), (0, 0, height), rng.uniform(0.06, 0.13), metal, taper=0.7)]
    if is_lamp:
        lamp = (0, -rng.uniform(0.5, 2), height + 0.3)
        parts.append(tube((0, 0, height), lamp, 0.045, metal, sides=5))
        parts.append(box(lamp, (0.28, 0.7, 0.15), metal))
    return join(parts)


def sign(rng: np.random.Generator) -> Mesh:
    """One or two round, three- or four-sided plates on a post. They reflect strongly towards -x."""
    top = rng.uniform(2.2, 3.2)
    post_radius = rng.uniform(0.03, 0.05)
    metal = Surface(Label.POLE, rng.uniform(0.15, 0.4))
    parts = [tube((0, 0, -0.3), (0, 0, top), post_radius, metal)]
    plates = rng.integers(1, 3)
    for z in (top - 0.2, top - 0.9)[:plates]:
        sides = int(rng.choice(_PLATE_SIDES))
        radius = rng.uniform(0.3, 0.45)
        width, height = rng.uniform(0.4, (1.3, 0.8))
        face = Surface(Label.TRAFFIC_SIGN, rng.uniform(1.2, 2.5))
        back = Surface(Label.TRAFFIC_SIGN, 0.25)
        for x, surface in ((-0.07, face), (-0.055, back)):
            if sides:
                parts.append(tube((x, 0, z), (x + 0.01, 0, z), radius, surface, sides=sides))
            else:
                parts.append(box((x, 0, z), (0.01, width, height), surface))
    return join(parts)
