"""Cars, vans, lorries and buses, centred on the ground and facing along x."""

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh, Surface, box, circle, join, loft, painted, tube

# Where the rear window starts and ends and the windscreen starts and ends, in car lengths; length and height in metres.
_BODIES = (
    ((-0.36, -0.2, 0.08, 0.25), 4.6, 1.44),  # saloon
    ((-0.48, -0.34, 0.08, 0.28), 3.9, 1.48),  # hatchback
    ((-0.49, -0.4, 0.08, 0.25), 4.6, 1.5),  # estate
    ((-0.49, -0.42, 0.1, 0.25), 4.5, 1.72),  # off-roader
    ((-0.5, -0.48, 0.22, 0.37), 5.0, 1.95),  # van
)
_BODY_SHARES = 0.25, 0.3, 0.2, 0.15, 0.1
_CAR_WIDTH_M = 1.78
# From rear to front: x in car lengths, the width in car widths, the lowest z in metres and the highest z in waists.
_CAR_STATIONS = np.array(
    [
        (-0.5, 0.75, 0.42, 0.7),
        (-0.485, 0.92, 0.28, 0.97),
        (-0.35, 1, 0.2, 1.04),
        (0.22, 1, 0.18, 1),
        (0.42, 0.95, 0.2, 0.87),
        (0.48, 0.84, 0.22, 0.74),
        (0.5, 0.62, 0.3, 0.6),
    ]
)
# As for a car, but the highest z is in the van's heights.
_VAN_STATIONS = np.array(
    [
        (-0.5, 0.95, 0.4, 0.97),
        (-0.47, 1, 0.28, 1),
        (0.22, 1, 0.25, 1),
        (0.37, 0.98, 0.25, 0.58),
        (0.48, 0.9, 0.27, 0.47),
        (0.5, 0.75, 0.35, 0.38),
    ]
)
_SHORTEST_BUS_M = 9
_HIGHEST_BUS_M = 3.2
_BUS_SHARE = 0.6  # Of the large vehicles that are long enough.
_BOX_LORRY_SHARE = 0.75


def car(rng: np.random.Generator) -> Mesh:
    """A car or a van, with windows that lose beams and number plates that shine."""
    windows, usual_length, usual_height = _BODIES[rng.choice(len(_BODIES), p=_BODY_SHARES)]
    length, width, height = np.array([usual_length, _CAR_WIDTH_M, usual_height]) * rng.uniform(0.93, 1.06, 3)
    waist = 0.62 * height
    label = Label.SMALL_VEHICLE
    paint = Surface(label, rng.uniform(0.02, 0.4), rng.uniform(0, 0.2))
    glass = Surface(label, 0.05, rng.uniform(0.3, 0.85))
    rear, roof_rear, roof_front, front = np.array(windows) * length

    body = _hull(_CAR_STATIONS * (length, width, 1, waist), paint)
    roof = box(((roof_rear + roof_front) / 2, 0, height - 0.03), (roof_front - roof_rear, 0.74 * width, 0.06), paint)
    wheels = _wheels((-0.3 * length, 0.31 * length), width, 0.32, label)
    at_waist = _cabin_outline(rear, front, 0.46 * width, waist - 0.1)
    at_roof = _cabin_outline(roof_rear, roof_front, 0.37 * width, height - 0.05)
    cabin = loft(np.array([at_waist, at_roof]), glass)
    pillars = [tube(at_waist[corner], at_roof[corner], 0.06, paint, sides=4) for corner in (0, 1, 3, 4)]
    parts = [body, roof, *wheels, cabin, *pillars]
    for sign in (-1, 1):
        mirror = box((front - 0.25, sign * 0.53 * width, waist + 0.08), (0.1, 0.2, 0.13), paint)
        number_plate = box((sign * length / 2, 0, 0.48), (0.03, 0.52, 0.12), Surface(label, 1.8))
        parts += [mirror, number_plate]
    return join(parts)


def van(rng: np.random.Generator) -> Mesh:
    """A delivery van: a short bonnet, a windscreen, and a tall body without windows."""
    label = Label.SMALL_VEHICLE
    length, width, height = rng.uniform((4.6, 1.8, 1.85), (6, 2.05, 2.6))
    paint = Surface(label, rng.uniform(0.05, 0.6), rng.uniform(0, 0.1))
    glass = Surface(label, 0.05, rng.uniform(0.3, 0.85))
    hull = _hull(_VAN_STATIONS * (length, width, 1, height), paint).triangles
    x, _, z = hull.mean(axis=1).T
    is_glass = (x > _VAN_STATIONS[2, 0] * length) & (z > 0.6 * height)
    body = painted(hull[~is_glass], paint)
    windows = painted(hull[is_glass], glass)
    plates = [box((sign * length / 2, 0, 0.55), (0.03, 0.52, 0.12), Surface(label, 1.8)) for sign in (-1, 1)]
    return join([body, windows, *plates, *_wheels((-0.28 * length, 0.33 * length), width, 0.35, label)])


def large_vehicle(rng: np.random.Generator, length: float) -> Mesh:
    """A bus, or a lorry with a box or an open bed."""
    label = Label.LARGE_VEHICLE
    width = rng.uniform(2.2, 2.55)
    height = rng.uniform(2.8, 3.7)
    paint = Surface(label, rng.uniform(0.1, 0.6), 0.02)
    glass = Surface(label, 0.05, rng.uniform(0.3, 0.8))
    front = length / 2
    wheels = _wheels((-0.5 * front, front - 1.5), width, 0.5, label)
    if length > _SHORTEST_BUS_M and rng.random() < _BUS_SHARE:
        return join([*wheels, *_bus_body(length, width, min(height, _HIGHEST_BUS_M), paint, glass)])
    cab_height = rng.uniform(2.3, height)
    load_height = height - 1.05 if rng.random() < _BOX_LORRY_SHARE else rng.uniform(0.5, 1.2)
    load_paint = Surface(label, rng.uniform(0.1, 0.6))
    stations = np.array([(front - 2, 1, 0.5, 1), (front - 0.45, 0.98, 0.4, 0.98), (front, 0.9, 0.4, 0.6)])
    cab = _hull(stations * (1, width, 1, cab_height), paint)
    windows = box((front - 0.7, 0, 0.74 * cab_height), (1.1, 0.97 * width, 0.25 * cab_height), glass)
    load = box((-1.1, 0, 1.05 + load_height / 2), (length - 2.2, width, load_height), load_paint)
    chassis = box((0, 0, 0.75), (length - 0.3, 0.6 * width, 0.55), Surface(label, 0.08))
    return join([*wheels, cab, windows, load, chassis])


def _bus_body(length: float, width: float, height: float, paint: Surface, glass: Surface) -> list[Mesh]:
    skirt = box((0, 0, 0.8), (length, width, 1.0), paint)
    windows = box((0, 0, height / 2 + 0.4), (length - 0.1, width - 0.08, height - 1.8), glass)
    roof = box((0, 0, height - 0.25), (length, width, 0.5), paint, top=(0.97, 0.88))
    pillars = [box((x, 0, 2), (0.14, width, 1.5), paint) for x in np.linspace(-length / 2 + 0.06, length / 2 - 1, 7)]
    return [skirt, windows, roof, *pillars]


def _cabin_outline(back: float, ahead: float, half_width: float, z: float) -> Doubles:
    """The five corners of a cabin at one height. The middle one makes the windscreen bulge."""
    right_side = (back, -half_width, z), (ahead, -half_width, z)
    left_side = (ahead, half_width, z), (back, half_width, z)
    return np.array([*right_side, (ahead + 0.12, 0, z), *left_side])


def _hull(stations: Doubles, surface: Surface) -> Mesh:
    """A body with rounded edges through stations of x, width, lowest z and highest z."""
    outline = np.sign(circle(16)) * np.abs(circle(16)) ** 0.35 / 2
    x, width, low, high = stations.T[..., None]
    rings = np.broadcast_arrays(x, width * outline[:, 0], (low + high) / 2 + (high - low) * outline[:, 1])
    return loft(np.stack(rings, -1), surface)


def _wheels(axles: tuple[float, float], width: float, radius: float, label: Label) -> list[Mesh]:
    wheel = tube((0, -0.11, radius), (0, 0.11, radius), radius, Surface(label, 0.06), sides=12)
    return [wheel.placed((x, side * (width / 2 - 0.1), 0)) for x in axles for side in (-1, 1)]
