"""How much of a new place each scan shows, so that a wait at traffic lights does not outweigh a street."""

from bisect import bisect_right

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.offline.training.segmentation.scan import Scan
from lidar_perception.stages.segmentation.planes import RANGE, Z

_SECTORS = 90
_STANDS_BEYOND_M = 2.5
_STANDS_ABOVE_M = 0.5
_SAME_WITHIN = 0.25  # Of the logarithm of the range.
_LEAST_STEP = 0.02  # Of a place, for a scan that shows nothing new.


class PlaceCounter:
    """Counts the places that one recording's scans pass, in order. It needs no poses, which many data sets lack."""

    def __init__(self) -> None:
        self._skyline: Doubles | None = None
        self._places = 0.0

    def passed(self, scan: Scan) -> float:
        """The places since the first scan. Each step adds the share of directions in which the skyline has moved."""
        skyline = _skyline_of(scan)
        if self._skyline is not None:
            moved = int(np.count_nonzero(np.abs(skyline - self._skyline) > _SAME_WITHIN))
            occupied = int(np.count_nonzero(skyline + self._skyline))
            self._places += max(moved / max(occupied, 1), _LEAST_STEP)
        self._skyline = skyline
        return self._places


def _skyline_of(scan: Scan) -> Doubles:
    """For each sector, the mean logarithm of the range of what stands there, or 0 if nothing does."""
    stands = (scan.planes[RANGE] > _STANDS_BEYOND_M) & (scan.planes[Z] > _STANDS_ABOVE_M)
    sector = np.nonzero(stands)[1] * _SECTORS // stands.shape[1]
    total = np.bincount(sector, np.log(scan.planes[RANGE][stands]), _SECTORS)
    count = np.bincount(sector, minlength=_SECTORS)
    return np.asarray(total / np.maximum(count, 1), np.float64)


def scan_at(passed: Doubles, place: float) -> int:
    """The number of the scan that shows `place`, given each scan's count of the places `passed`.

    `place` runs from 0 to `passed[-1] + 1`. The one more stands for the first place, and is shared by all scans.
    """

    def end_of(number: int) -> float:
        halfway_to_next = (passed[number] + passed[number + 1]) / 2
        return float(halfway_to_next + (number + 1) / len(passed))

    return bisect_right(range(len(passed) - 1), place, key=end_of)
