"""Places that a scan shows to be free or occupied, and the returns whose features are asked about them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.offline.training.segmentation.scan import Scan
from lidar_perception.offline.training.segmentation.targets import codes_of
from lidar_perception.stages.segmentation.planes import RANGE, X, Y

OWN_BODY_M = 2.7  # Nearer returns may be parts of the vehicle that were not recognised.
REACH_M = 1.5  # From a place to its anchors.
THICKNESS_M = 0.1  # How far behind a return a place still counts as occupied.
SUPPORTS = 2
_LEAST_GAP_M = 0.1  # Between a free place and the end of its ray.
_MOST_GAP_M = 2.5
_PIXELS_PER_RAY = 24
_PIXELS_PER_ANCHOR = 48
_FAR_M = 30


class Places(NamedTuple):
    """Points in space that are known to be free or occupied."""

    xyz: Floats
    occupied: Bools
    codes: Ints  # The classes of the occupied ones, as `codes_of` gives them.


class Queries(NamedTuple):
    """Places, each with the returns near it whose features are asked what is there.

    `anchors` are pixels, as (row, column). Each place has `SUPPORTS` of them, whose numbers are in `supports`.
    `offsets_m` lead from each of those to the place: away from the sensor, towards the next column, and up.
    """

    anchors: Array
    supports: Array
    offsets_m: Floats
    occupied: Bools
    codes: Ints


def places_in(scan: Scan, rng: np.random.Generator) -> Places:
    """For some of the rays, a free place before the return and an occupied one just behind it. It needs no labels."""
    row, column = _some_returns(scan, _PIXELS_PER_RAY, rng)
    ends = scan.planes[:RANGE, row, column].T
    rays = ends - (0, 0, scan.height_m)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    before_m = np.exp(rng.uniform(np.log(_LEAST_GAP_M), np.log(_MOST_GAP_M), (len(ends), 1)))
    behind_m = rng.uniform(0, THICKNESS_M, (len(ends), 1))
    xyz = np.concatenate([ends - before_m * rays, ends + behind_m * rays]).astype(np.float32)
    occupied = np.arange(len(xyz)) >= len(ends)
    codes = codes_of(scan.planes[:, row, column])
    return Places(xyz, occupied, np.concatenate([np.zeros_like(codes), codes]))


def queries_of(places: Places, seen: Scan, rng: np.random.Generator) -> Queries:
    """The places with their nearest anchors in `seen`. Those that have too few within reach are dropped.

    `seen` is what the network gets, which may lack beams that showed the places.
    """
    row, column = _some_returns(seen, _PIXELS_PER_ANCHOR, rng)
    anchors = seen.planes[:RANGE, row, column].T
    gaps_m, supports = cKDTree(anchors).query(places.xyz, SUPPORTS, distance_upper_bound=REACH_M)
    reached = np.isfinite(gaps_m).all(axis=1)
    supporting = anchors[supports[reached]]
    offsets_m = places.xyz[reached, None] - supporting
    # As complex numbers, the horizontal offsets are turned back by their anchor's bearing.
    bearing = np.arctan2(supporting[..., Y], supporting[..., X])
    turned = (offsets_m[..., X] + 1j * offsets_m[..., Y]) * np.exp(-1j * bearing)
    offsets_m[..., X] = turned.real
    offsets_m[..., Y] = turned.imag * _handedness(seen)
    return Queries(np.c_[row, column], supports[reached], offsets_m, places.occupied[reached], places.codes[reached])


def _some_returns(scan: Scan, pixels_for_each: int, rng: np.random.Generator) -> tuple[Array, ...]:
    """The rows and columns of random returns. Far ones are likelier, since they are fewer for each square metre."""
    range_m = scan.planes[RANGE]
    odds = np.where(range_m > OWN_BODY_M, range_m.clip(max=_FAR_M), 0)
    wanted = odds.size / pixels_for_each
    chance = odds * (wanted / max(float(odds.sum()), 1))
    return np.nonzero(rng.random(odds.shape, np.float32) < chance)


def _handedness(scan: Scan) -> int:
    """1 if the columns run to the left, as in a mirrored scan, or else -1."""
    x = scan.planes[X]
    y = scan.planes[Y]
    turn_to_next = x[:, :-1] * y[:, 1:] - y[:, :-1] * x[:, 1:]
    return 1 if np.sign(turn_to_next).sum() > 0 else -1
