"""A sensor's pose from its rays: neighbours on one beam have the same elevation, but only seen from the sensor.

Pairs of such neighbours are sampled from a cloud. Their agreement with a pose says how well each lies on one cone
about it, and robust Gauss-Newton steps find the pose with which they agree best. A pose is a LiDAR's in the cloud.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats, Ints
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import kernel

_WINDOW_POINTS = 272  # In any driver's order, a beam's next point comes within this many: 128 beams, with dual returns.
_STEPS_ALONG_BEAM = 4
_SHUFFLED_NEIGHBOUR = 3  # In a shuffled cloud, a point's partner is the third nearest, counting itself.
_GOLDEN = (5**0.5 - 1) / 2  # Steps of this never fall in with a cloud's rows.
_NO_RINGS = np.empty(0, np.int32)

# A cloud is shuffled if its pairs are longer than this share of those in a scrambled sample.
_SHUFFLED_LENGTH_SHARE = 0.6
_SCRAMBLED_POINTS = 3000
_COMPARED_PAIRS = 200

# A tolerance is the sine of the angle between a pair and its cone. A fit begins with a loose one, and tightens it.
_TOLERANCE = 0.02
_FIT_TOLERANCES = (*np.geomspace(0.3, _TOLERANCE, 12), *[_TOLERANCE / 2] * 12)
_LONGEST_STEP_M = 3
_LONGEST_STEP_RAD = 0.2
_DAMPING = 1e-6
_GUESSED_OFFSETS_M = ((0, 0, 1), (0, 0, 3), (0, 0, -1.5), (8, 0, 2), (-8, 0, 2), (0, 8, 2), (0, -8, 2))


class Pairs(NamedTuple):
    """Pairs of points that probably share a beam, in the cloud's order."""

    place: Ints  # The first point's index in the cloud.
    partner: Ints  # The second point's.
    first: Doubles
    second: Doubles

    def only(self, chosen: Bools | slice) -> "Pairs":
        """The pairs that a mask or a slice chooses."""
        return Pairs(self.place[chosen], self.partner[chosen], self.first[chosen], self.second[chosen])


def neighbour_pairs(sweep: Sweep, count: int, *, shuffled: bool = False) -> Pairs:
    """About `count` pairs from all over the cloud. For a `shuffled` cloud, the search takes much longer."""
    return pairs_at(sweep, np.sort(_scattered(count, len(sweep))), shuffled=shuffled)


def pairs_at(sweep: Sweep, index: Ints, *, shuffled: bool = False) -> Pairs:
    """A pair for each of these points that is a return and has a partner."""
    index = index[sweep.valid[index]]
    if shuffled:
        partner = _nearby_returns(sweep, index)
    else:
        ring = _NO_RINGS if sweep.ring is None else sweep.ring
        partner = _follow_beams(sweep.xyz, sweep.valid, ring, index)
    pairs = Pairs(index, partner, sweep.xyz[index].astype(np.float64), sweep.xyz[partner].astype(np.float64))
    return pairs.only((pairs.first != pairs.second).any(axis=1))


def is_shuffled(sweep: Sweep) -> bool:
    """Whether neighbours in the cloud's order are hardly nearer than those in a scrambled sample."""
    scrambled = Sweep(sweep.xyz[_scattered(_SCRAMBLED_POINTS, len(sweep))])
    own_m = _lengths_m(neighbour_pairs(sweep, _COMPARED_PAIRS))
    by_chance_m = _lengths_m(neighbour_pairs(scrambled, _COMPARED_PAIRS))
    if not len(own_m) or not len(by_chance_m):
        return False
    return bool(np.median(own_m) > _SHUFFLED_LENGTH_SHARE * np.median(by_chance_m))


def agreement(pairs: Pairs, pose: Doubles) -> Doubles:
    """For each pair, from 0 to 1, how well it lies on a cone about the z axis of `pose`."""
    agrees, _ = _step(pairs.first, pairs.second, np.ascontiguousarray(pose), _TOLERANCE)
    return agrees


def fitted(pairs: Pairs, start: Doubles) -> Doubles:
    """The pose near `start` that suits the pairs best. The rays do not tell the heading, so that stays."""
    pose = np.ascontiguousarray(start)
    for tolerance in _FIT_TOLERANCES:
        _, equations = _step(pairs.first, pairs.second, pose, float(tolerance))
        change = np.linalg.lstsq(equations[:, :5] + _DAMPING * np.eye(5), -equations[:, 5], rcond=None)[0]
        excess = max(1.0, np.abs(change[:3]).max() / _LONGEST_STEP_M, np.abs(change[3:]).max() / _LONGEST_STEP_RAD)
        pose = nudged(pose, change / excess)
    return pose if agreement(pairs, pose).sum() > agreement(pairs, start).sum() else start


def nudged(pose: Doubles, change: Doubles) -> Doubles:
    """The pose after a change of five numbers: a move along its own x, y and z, and a small turn about its x and y."""
    step = upright_on(np.array([change[4], -change[3], 1.0]))
    step[:3, 3] = change[:3]
    return pose @ step


def upright_on(axis: Doubles) -> Doubles:
    """The least turn that takes z to `axis`, which must not point down."""
    x, y, z = (axis / np.linalg.norm(axis)).tolist()
    k = 1 / (1 + z)
    return np.array(
        [
            [1 - k * x * x, -k * x * y, x, 0],
            [-k * x * y, 1 - k * y * y, y, 0],
            [-x, -y, z, 0],
            [0, 0, 0, 1],
        ]
    )


def first_guesses(pairs: Pairs) -> list[Doubles]:
    """Poses to start a fit from. Points crowd around their sensor, or to one side, and beams run across its axis."""
    length_m = _lengths_m(pairs)
    along = (pairs.second - pairs.first) / length_m[:, None]
    _, axes = np.linalg.eigh(along.T @ along)
    across_beams = axes[:, 0]
    pose = upright_on(across_beams if across_beams[2] >= 0 else -across_beams)
    pose[:3, 3] = np.median(pairs.first[length_m <= np.median(length_m)], axis=0)
    return [nudged(pose, np.array([*offset_m, 0, 0], np.float64)) for offset_m in _GUESSED_OFFSETS_M]


def _scattered(count: int, length: int) -> Ints:
    """So many indices below `length`, evenly spread but in no order."""
    return (np.arange(count) * _GOLDEN % 1 * length).astype(np.int32)


def _lengths_m(pairs: Pairs) -> Doubles:
    return np.asarray(np.linalg.norm(pairs.second - pairs.first, axis=1))


def _nearby_returns(sweep: Sweep, index: Ints) -> Ints:
    """A partner for each of these points, found in space because the cloud's order tells nothing."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    returns = np.flatnonzero(sweep.valid)
    tree = KDTree(sweep.xyz[returns], balanced_tree=False, compact_nodes=False)
    _, neighbours = tree.query(sweep.xyz[index], [_SHUFFLED_NEIGHBOUR])
    return np.asarray(returns[neighbours[:, 0]])


@kernel
def _follow_beams(xyz: Floats, valid: Bools, ring: Ints, index: Ints) -> Ints:
    """A partner for each of these points, reached by stepping to the nearest later point a few times."""
    partner = index.copy()
    for n in range(len(index)):
        for _ in range(_STEPS_ALONG_BEAM):
            i = partner[n]
            nearest = np.float32(1e30)
            x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
            for j in range(np.uint64(i + 1), np.uint64(min(i + _WINDOW_POINTS, len(xyz)))):
                if len(ring) and ring[j] != ring[i]:
                    continue
                square = (xyz[j, 0] - x) ** 2 + (xyz[j, 1] - y) ** 2 + (xyz[j, 2] - z) ** 2
                if square < nearest and square > 0 and valid[j]:
                    partner[n] = j
                    nearest = square
    return partner


@kernel
def _step(first: Doubles, second: Doubles, pose: Doubles, tolerance: float) -> tuple[Doubles, Doubles]:
    """Each pair's agreement, and the normal equations of a robust step, with the right-hand side last.

    A pair's residual is the difference of its elevations. `row` holds how that changes with each of the five numbers
    that `nudged` takes, and last the residual. Range over length turns it into the sine of the angle to the cone.
    """
    agrees = np.empty(len(first))
    equations = np.zeros((5, 6))
    row = np.empty(6)
    for n in range(len(first)):
        row[:] = 0
        squared_length = 0.0
        for axis in range(3):
            squared_length += (first[n, axis] - second[n, axis]) ** 2
        mean_range = 0.0
        for sign, points in ((1.0, first), (-1.0, second)):
            dx = points[n, 0] - pose[0, 3]
            dy = points[n, 1] - pose[1, 3]
            dz = points[n, 2] - pose[2, 3]
            x = dx * pose[0, 0] + dy * pose[1, 0] + dz * pose[2, 0]
            y = dx * pose[0, 1] + dy * pose[1, 1] + dz * pose[2, 1]
            z = dx * pose[0, 2] + dy * pose[1, 2] + dz * pose[2, 2]
            across = np.sqrt(x * x + y * y) + 1e-9
            square = across * across + z * z
            mean_range += np.sqrt(square) / 2
            row[0] += sign * z * x / (across * square)
            row[1] += sign * z * y / (across * square)
            row[2] -= sign * across / square
            row[3] -= sign * y / across
            row[4] += sign * x / across
            row[5] += sign * np.arctan2(z, across)
        scale = mean_range * mean_range / squared_length
        agrees[n] = 1 / (1 + row[5] * row[5] * scale / (tolerance * tolerance))
        for i in range(5):
            for j in range(6):
                equations[i, j] += agrees[n] * agrees[n] * scale * row[i] * row[j]
    return agrees, equations
