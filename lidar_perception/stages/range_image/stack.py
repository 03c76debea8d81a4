"""LiDARs that stand on top of each other. They are too close for the search for viewpoints to tell them apart."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles
from lidar_perception.core.poses import inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE
from lidar_perception.stages.range_image.rays import agreement, fitted, neighbour_pairs
from lidar_perception.stages.range_image.search import CONVINCING, Viewpoint
from lidar_perception.stages.range_image.turns import turns_of
from lidar_perception.stages.range_image.viewpoint import seen_from

_SWEEPS_BETWEEN_LOOKS = 20
_FITTED_PAIRS = 4000
_LEAST_APART_M = 0.05  # The rays of one LiDAR's second returns, or of its next turn, meet at the same height.
_RING_BLOCK = 16  # A second LiDAR's rings may count on from the first's, and so start at a multiple of this.


class Stack:
    """Parts the points that were measured from about one viewpoint among the LiDARs that stand there."""

    def __init__(self) -> None:
        self._heights_m: list[float] = []  # Of each LiDAR over the viewpoint. It is empty for a single one.
        self._sweeps_until_look = 0

    def split(self, sweep: Sweep, viewpoint: Viewpoint) -> list[tuple[Sweep, Viewpoint]]:
        """Each LiDAR's own sweep, in which the others' points are no-returns, and its viewpoint."""
        whole = [(sweep, viewpoint)]
        self._sweeps_until_look -= 1
        if not self._heights_m and self._sweeps_until_look > 0:
            return whole
        if np.count_nonzero(sweep.valid) < ENOUGH_TO_RECOGNISE:
            return whole
        self._sweeps_until_look = _SWEEPS_BETWEEN_LOOKS
        local = seen_from(viewpoint.lidar_in_cloud, sweep)
        turn = turns_of(local.xyz)
        if turn is None:
            return whole
        if len(self._heights_m) != turn.max() + 1:
            self._heights_m = _heights_m(local, turn)
        parts = [
            (only_points(sweep, turn == number), _raised(viewpoint, height_m))
            for number, height_m in enumerate(self._heights_m)
        ]
        return parts or whole


def only_points(sweep: Sweep, own: Bools) -> Sweep:
    """The sweep of one LiDAR of several: all other points are no-returns, and its rings count from its own first."""
    ring = sweep.ring
    if ring is not None and (own & sweep.valid).any():
        first = ring[own & sweep.valid].min() // _RING_BLOCK * _RING_BLOCK
        ring = np.where(own, ring - first, 0)
    return replace(sweep, xyz=np.where(own[:, None], sweep.xyz, np.nan), ring=ring, shape=None)


def _heights_m(local: Sweep, turn: Bytes) -> list[float]:
    """How far above the origin each turn's rays meet, or nothing if they are not those of different LiDARs."""
    heights_m = []
    for number in range(int(turn.max()) + 1):
        pairs = neighbour_pairs(only_points(local, turn == number), _FITTED_PAIRS)
        pose = fitted(pairs, np.eye(4))
        if agreement(pairs, pose).sum() <= CONVINCING * len(pairs.place):
            return []
        heights_m.append(-float(inverse(pose)[2, 3]))
    return heights_m if np.ptp(heights_m) > _LEAST_APART_M else []


def _raised(viewpoint: Viewpoint, height_m: float) -> Viewpoint:
    """The viewpoint of a stack's LiDAR. The one that stands at the stack's viewpoint keeps that exact pose."""
    lidar_in_stack: Doubles = np.eye(4)
    if abs(height_m) > _LEAST_APART_M / 2:
        lidar_in_stack[2, 3] = height_m
    source = "rays" if viewpoint.source == "origin" else viewpoint.source
    return Viewpoint(viewpoint.lidar_in_cloud @ lidar_in_stack, source, viewpoint.frame)
