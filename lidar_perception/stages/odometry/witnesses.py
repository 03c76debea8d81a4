"""Which points of a sweep can bear witness to the motion, and what they say.

A passing car, or a lorry that keeps pace, also registers well. Unlike the scenery it covers few bearings, and a car
has something behind it.
"""

import math

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.core.poses import applied, inverse
from lidar_perception.stages.odometry.registration import FEWEST_HOLDING, ON_SURFACE_M, facing_axes
from lidar_perception.stages.odometry.surface import Indices, Surface, thinned

_JUDGED_POINTS = 1800
_REACH_M = 1.0
_SECTORS = 72
_WIDE_SECTORS = 10  # Points in so many sectors of bearing are not on one thing.
_WIDE_SHARE = 0.35  # Of a narrow field of view.
_BACKGROUND_SHARE = 0.85  # Of the greatest range in a sector.
_UNCHANGED_SHARE = 0.5

_CLEARLY_NEARER_M = 0.04
_FACING = 0.5  # The cosine between a surface's normal and a shift that it can show.
_FEWEST_WITNESSES = 25
_MAJORITY = 1.5
_CARRIED_WITHIN_M = 4.0  # What keeps its place so near may be a part of the vehicle.


class View:
    """A sweep's `static` points, sorted by the three principal directions that their surfaces face.

    `fixes_motion` tells whether scenery faces each direction, so that no motion could leave the view unchanged.
    """

    def __init__(self, surface: Surface, static: Bools) -> None:
        self._surface = surface
        chosen = thinned(np.flatnonzero(static), _JUDGED_POINTS)
        sector = _sectors(surface.points)
        range_m = np.hypot(surface.points[:, 0], surface.points[:, 1])
        farthest_m = np.zeros(_SECTORS)
        np.maximum.at(farthest_m, sector, range_m)
        is_background = range_m >= _BACKGROUND_SHARE * farthest_m[sector]

        self.fixes_motion = True
        self._scenery: list[Indices] = []
        _, facing = facing_axes(surface.normals[chosen])
        for faces_axis in facing.T:
            scenery = chosen[faces_axis]
            solid = scenery[surface.is_dense(scenery)]
            if not _is_wide(surface.points[solid]):
                scenery = scenery[is_background[scenery]]
                self.fixes_motion &= bool(is_background[solid].sum() >= FEWEST_HOLDING)
            if len(scenery) >= FEWEST_HOLDING:
                self._scenery.append(scenery)

    def is_unchanged_in(self, later: Surface) -> bool:
        """Whether most of the scenery that faces each direction lies at the same place in a later sweep."""
        found = [_distances_m(self._surface.points[each], later) < ON_SURFACE_M for each in self._scenery]
        return bool(found) and all(each.mean() >= _UNCHANGED_SHARE for each in found)


def refutes(earlier: Surface, static: Bools, later: Surface, measured: Doubles, claimed: Doubles) -> bool:
    """Whether many points all round fit the `measured` step between two sweeps, and few fit only the `claimed` one."""
    chosen = thinned(np.flatnonzero(static), _JUDGED_POINTS)
    points = earlier.points[chosen]
    as_measured = applied(inverse(measured), points)
    as_claimed = applied(inverse(claimed), points)
    apart = as_measured - as_claimed
    along_normal_m = np.abs(np.einsum("ij,ij->i", apart, earlier.normals[chosen]))
    can_tell = along_normal_m > np.maximum(_FACING * np.linalg.norm(apart, axis=1), _CLEARLY_NEARER_M)
    keeps_its_place = np.linalg.norm(as_measured - points, axis=1) < _CLEARLY_NEARER_M
    may_be_carried = keeps_its_place & (np.linalg.norm(points, axis=1) < _CARRIED_WITHIN_M)
    asked = np.flatnonzero(can_tell & ~may_be_carried)
    if _keeps_place(as_measured[asked], points[asked]):
        asked = asked[earlier.is_dense(chosen[asked])]  # The pattern of sparse beams keeps pace with the sensor too.
    if len(asked) < _FEWEST_WITNESSES:
        return False

    measured_m = _distances_m(as_measured[asked], later)
    claimed_m = _distances_m(as_claimed[asked], later)
    against = (measured_m < ON_SURFACE_M) & (measured_m + _CLEARLY_NEARER_M < claimed_m)
    in_favour = (claimed_m < ON_SURFACE_M) & (claimed_m + _CLEARLY_NEARER_M < measured_m)
    # Foliage votes at random, and such sectors cancel out.
    sectors_won = np.sign(np.bincount(_sectors(points[asked]), against.astype(np.float64) - in_favour)).sum()
    is_wide = sectors_won >= min(_WIDE_SECTORS, _WIDE_SHARE * len(np.unique(_sectors(points))))
    return bool(is_wide and against.sum() >= max(_FEWEST_WITNESSES, _MAJORITY * in_favour.sum()))


def _keeps_place(moved: Doubles, points: Doubles) -> bool:
    """Whether most points have moved too little to leave their own surface."""
    return bool(np.sum(np.linalg.norm(moved - points, axis=1) < 2 * ON_SURFACE_M) > len(points) / 2)


def _distances_m(points: Doubles, surface: Surface) -> Doubles:
    """Each point's distance from the surface, which is infinite beyond the reach."""
    partner, squared_distance = map(np.array, surface.tree.batch_nearest_neighbor_search(points))
    along_normal_m = np.einsum("ij,ij->i", points - surface.points[partner], surface.normals[partner])
    return np.where(squared_distance < _REACH_M**2, np.abs(along_normal_m), np.inf)


def _sectors(points: Doubles) -> Indices:
    turns = np.arctan2(points[:, 1], points[:, 0]) / math.tau
    return np.asarray(np.floor(turns * _SECTORS).astype(np.intp) % _SECTORS)


def _is_wide(points: Doubles) -> bool:
    return len(np.unique(_sectors(points))) >= _WIDE_SECTORS
