"""The earlier views of one LiDAR, against which its returns are tested for motion."""

from collections import deque
from typing import NamedTuple

import numpy as np

from lidar_perception.stages.map.view import View

_AGES_S = (0.2, 0.7, 1.5)  # A car leaves its own place in the first, and a slow walker in the last.
_KEPT_S = 1.7
_MOST_VIEWS = 96
_SECTORS = 36


class _Earlier(NamedTuple):
    time_s: float
    sectors: int  # A bit for each sector in which it has returns. A driver may send a turn in parts.
    view: View


class History:
    """Keeps the views of the last seconds, with their origins in metres from the map's corner."""

    def __init__(self) -> None:
        self._earlier = deque[_Earlier](maxlen=_MOST_VIEWS)

    def add(self, time_s: float, view: View) -> None:
        """Keep a view. Only what it saw empty is needed later."""
        self._earlier.append(_Earlier(time_s, _sectors_of(view), view._replace(reach=view.clear)))
        while time_s - self._earlier[0].time_s > _KEPT_S and len(self._earlier) > len(_AGES_S):
            self._earlier.popleft()

    def to_compare(self, time_s: float, view: View) -> list[View]:
        """The views that are nearest to a few ages, among those that looked the same way as this one."""
        sectors = _sectors_of(view)
        needed = sectors.bit_count() / 2
        before = [each for each in self._earlier if each.time_s < time_s]
        alike = [each for each in before if (each.sectors & sectors).bit_count() > needed]
        ages_s = time_s - np.array([each.time_s for each in alike])
        chosen = {int(np.abs(ages_s - age_s).argmin()) for age_s in _AGES_S if alike}
        return [alike[number].view for number in sorted(chosen)]

    def shift(self, x_m: float, y_m: float) -> None:
        """Follow the map's corner, which has moved by so much."""
        for number in range(len(self._earlier)):
            earlier = self._earlier[number]
            moved = earlier.view._replace(x=np.float32(earlier.view.x - x_m), y=np.float32(earlier.view.y - y_m))
            self._earlier[number] = earlier._replace(view=moved)


def _sectors_of(view: View) -> int:
    bearings = view.clear.shape[1]
    has_returns = view.clear[:, np.arange(_SECTORS) * bearings // _SECTORS].any(axis=0)
    return int.from_bytes(np.packbits(has_returns).tobytes(), "big")
