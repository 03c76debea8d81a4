"""Which points lie where later sweeps saw nothing. The live map asks the same of earlier ones."""

from functools import lru_cache

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.offline.mapping.ledger import Ledger
from lidar_perception.offline.mapping.surveyed import OF_FIRST_LIDAR, ON_GROUND, PLACED, Surveyed
from lidar_perception.stages.map.moving import mark_intruders
from lidar_perception.stages.map.points import Points
from lidar_perception.stages.map.view import View, view_of

_LATER_NS = (300_000_000, 600_000_000, 1_200_000_000, 2_400_000_000)  # Beyond these, poses have drifted too far.
_SPAN_NS = 60_000_000  # Clouds this close in time are taken together, since each may be only a part of a turn.
_VIEWS_IN_MEMORY = 64


class LaterViews:
    """Judges the sweeps of a ledger, which must be given roughly in order."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._view = lru_cache(_VIEWS_IN_MEMORY)(self._view_of)

    def emptied(self, sweep: Surveyed) -> Bools:
        """Which of a sweep's points, off the ground, have had a later beam pass through their place."""
        candidates = np.flatnonzero(sweep.marked(PLACED) & ~sweep.marked(ON_GROUND))
        points = _points(sweep)
        emptied = np.zeros(len(sweep.label), np.bool_)
        for number in self._witnesses(sweep):
            view, eye = self._view(number)
            x, y, z = (eye - sweep.eye).astype(np.float32)
            mark_intruders(candidates, points, view._replace(x=x, y=y, z=z), emptied)
        return emptied

    def _witnesses(self, sweep: Surveyed) -> list[int]:
        """The numbers of the sweeps that lie nearest to each of the later times."""
        later = self._ledger.numbers_after(sweep, _LATER_NS[-1] + _SPAN_NS)
        if not later:
            return []
        numbers, stamps_ns = np.array(later).T
        gaps_ns = np.abs(stamps_ns[:, None] - sweep.stamp_ns - np.array(_LATER_NS))
        is_witness = gaps_ns <= np.maximum(gaps_ns.min(axis=0), _SPAN_NS)
        return list(numbers[is_witness.any(axis=1)].tolist())

    def _view_of(self, number: int) -> tuple[View, Array]:
        """A sweep's view, and the place in the part from which it was taken."""
        sweep = self._ledger.sweep(number)
        pixel = np.where(sweep.marked(OF_FIRST_LIDAR), 0, -1).astype(np.int32)
        return view_of(_points(sweep), pixel, np.zeros(len(pixel), np.float32), np.zeros(3), sweep.bearings), sweep.eye


def _points(sweep: Surveyed) -> Points:
    """The points about their LiDAR. No cells are needed here."""
    x, y, z = np.ascontiguousarray(sweep.offsets.T)
    return Points(x, y, z, np.empty(0, np.int32))
