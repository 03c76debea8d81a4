"""Poses that drift, as the map sees them: what cannot move seems to move all round."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.stages.map.observation import Observation

_SECTORS = 12
_MISFIT_SHARE = 0.25  # Of a sector's points.
_FEWEST_SECTOR_POINTS = 30
_FEWEST_SECTORS = 4
_CAN_MOVE = WITHIN[:, Label.DYNAMIC_OBSTACLE]


class MisfitError(Exception):
    """A sweep's pose does not lay it onto the earlier ones."""


def check_fit(seen: Observation, blocking: Array, intrudes: Bools) -> None:
    """Raise MisfitError if many static obstacles lie in emptied space, in most sectors and on opposite sides.

    A tram that is taken for a wall fills one side at most.
    """
    if np.count_nonzero(intrudes) < _FEWEST_SECTORS * _FEWEST_SECTOR_POINTS * _MISFIT_SHARE:
        return
    static = blocking[~_CAN_MOVE[seen.kinds][seen.label[blocking]]]
    sector = (seen.obstacles.turn[static] * _SECTORS).astype(np.intp) % _SECTORS
    count = np.bincount(sector, minlength=_SECTORS)
    has_enough = count >= _FEWEST_SECTOR_POINTS
    misfits = has_enough & (np.bincount(sector, intrudes[static], _SECTORS) > _MISFIT_SHARE * count)
    is_most = np.count_nonzero(misfits) >= max(_FEWEST_SECTORS, np.count_nonzero(has_enough) / 2)
    if is_most and (misfits & np.roll(misfits, _SECTORS // 2)).any():
        raise MisfitError
