"""People on foot and on two wheels, standing on the origin and facing along x."""

from collections.abc import Iterator

import numpy as np

from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, circle, ellipsoid, join, loft, tube

_Joint = tuple[float, float]  # Its x and z in metres, seen from the side.
_Limb = tuple[_Joint, _Joint]  # Its middle joint and its end.
_BACKPACK_SHARE = 0.3
_CHILD_SHARE = 0.1
_MOTORCYCLE_SHARE = 0.35
# The torso's outlines: how far each lies from the hip towards the neck, and its half width in metres.
_TORSO = (-0.1, 0.18), (0.4, 0.17), (0.88, 0.21), (1, 0.08)


def person(rng: np.random.Generator, stride_m: float | None = None) -> Mesh:
    """An adult or a child in mid-stride, perhaps with a backpack. `stride_m` is how far one foot is ahead."""
    stride = rng.uniform(-0.35, 0.35) if stride_m is None else stride_m
    legs = [((0.6 * step + 0.05, 0.5), (step, 0.02)) for step in (stride, -stride)]
    arms = [((-0.4 * step, 1.13), (0.08 - 0.7 * step, 0.85)) for step in (stride, -stride)]
    lean = rng.uniform(0, 0.08)
    body = _figure(rng, Label.PERSON, hip=(0, 0.9), neck=(lean, 1.48), legs=legs, arms=arms)
    if rng.random() < _BACKPACK_SHARE:
        backpack = ellipsoid((-0.2, 0, 1.2), (0.12, 0.17, 0.24), Surface(Label.PERSON, 0.15))
        body = join([body, backpack])
    least_scale = 0.7 if rng.random() < _CHILD_SHARE else 0.9
    return Mesh(body.triangles * rng.uniform(least_scale, 1.09), body.surfaces)


def two_wheeler(rng: np.random.Generator, *, ridden: bool) -> Mesh:
    """A bicycle or a motorcycle, with a rider if it is `ridden`."""
    metal = Surface(Label.TWO_WHEELER, rng.uniform(0.05, 0.35), 0.08)
    handlebar = tube((0.4, -0.3, 1.02), (0.4, 0.3, 1.02), 0.025, metal, sides=4)
    machine = _motorcycle(metal) if rng.random() < _MOTORCYCLE_SHARE else _bicycle(metal)
    parts = [handlebar, *machine]
    if ridden:
        lean = rng.uniform(0.1, 0.42)
        neck = lean - 0.25, 1.55 - 0.4 * lean
        legs = [((0.14, 0.8), (0.0, 0.42)), ((0.04, 0.6), (-0.14, 0.18))]
        arms = [((0.1 + lean / 3, 1.18), (0.4, 1.03))] * 2
        parts.append(_figure(rng, Label.RIDER, hip=(-0.25, 0.93), neck=neck, legs=legs, arms=arms))
    return join(parts)


def _motorcycle(metal: Surface) -> list[Mesh]:
    wheels = [tube((x, -0.07, 0.3), (x, 0.07, 0.3), 0.3, metal, sides=12) for x in (-0.68, 0.68)]
    engine = ellipsoid((0, 0, 0.55), (0.6, 0.24, 0.36), metal)
    seat = box((-0.5, 0, 0.75), (0.85, 0.3, 0.2), metal)
    fairing = ellipsoid((0.52, 0, 0.85), (0.2, 0.2, 0.3), metal)
    return [*wheels, engine, seat, fairing]


def _bicycle(metal: Surface) -> list[Mesh]:
    section = circle(4) * 0.035
    around = circle(14)[[*range(14), 0]]
    rim = around[:, :, None] * (0.32 + section[:, 0])
    capped = loft(np.stack(np.broadcast_arrays(rim[:, 0], section[:, 1], rim[:, 1] + 0.35), -1), metal)
    wheel = Mesh(capped.triangles[8:-8], capped.surfaces[8:-8])  # A ring needs no end caps.
    wheels = [wheel.placed((x, 0, 0)) for x in (-0.53, 0.53)]
    rear_hub = -0.53, 0, 0.35
    front_hub = 0.53, 0, 0.35
    crank = -0.08, 0, 0.3
    seat = -0.25, 0, 0.92
    stem = 0.38, 0, 1.0
    frame = (rear_hub, crank), (rear_hub, seat), (crank, seat), (crank, stem), (seat, stem), (stem, front_hub)
    return [*wheels, *(tube(start, end, 0.032, metal, sides=4) for start, end in frame)]


def _figure(
    rng: np.random.Generator, label: Label, *, hip: _Joint, neck: _Joint, legs: list[_Limb], arms: list[_Limb]
) -> Mesh:
    """A body in this posture, with clothes and a girth of its own."""
    shirt = Surface(label, rng.uniform(0.05, 0.5), 0.02)
    trousers = Surface(label, rng.uniform(0.05, 0.5), 0.02)
    girth = rng.uniform(0.9, 1.3)
    rings = np.zeros((len(_TORSO), 8, 3))
    for ring, (share, half_width) in zip(rings, _TORSO, strict=True):
        ring[:, :2] = circle(8) * (0.65, 1) * half_width * girth
        ring[:, ::2] += np.add(hip, share * np.subtract(neck, hip))
    head = ellipsoid((neck[0] + 0.02, 0, neck[1] + 0.14), (0.1, 0.09, 0.14), Surface(label, 0.25))
    shoulder = neck[0], neck[1] - 0.08

    def pair(root: _Joint, limbs: list[_Limb], cloth: Surface, *, aside_m: float, radius_m: float) -> Iterator[Mesh]:
        for y, limb in zip((-aside_m * girth, aside_m * girth), limbs, strict=True):
            start, middle, end = ((x, y, z) for x, z in (root, *limb))
            yield tube(start, middle, radius_m * girth, cloth, taper=0.8, sides=6)
            yield tube(middle, end, 0.8 * radius_m * girth, cloth, taper=0.8, sides=6)

    parts = [loft(rings, shirt), head]
    parts += pair(hip, legs, trousers, aside_m=0.1, radius_m=0.09)
    parts += pair(shoulder, arms, shirt, aside_m=0.23, radius_m=0.055)
    return join(parts)
