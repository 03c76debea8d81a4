"""The curves of the report's timeline, which cover every sweep of a run."""

import math
from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.offline.timeline import SweepRecord

_MOST_POINTS = 1200  # Of one curve, over all LiDARs. That is about one for each pixel.
_MOST_LIDARS = 16


class Curve(NamedTuple):
    """One figure of the sweeps' records. `worst` names its worst sweep, and `sign` is 1 if more is worse."""

    field: str
    worst: str
    sign: int

    def badness(self, record: SweepRecord) -> float | None:
        """A number that is greater for a worse sweep, or None if the sweep lacks this figure."""
        value: float | None = getattr(record, self.field)
        return None if value is None else self.sign * value


CURVES = (
    Curve("health", "Lowest health", -1),
    Curve("confidence", "Lowest confidence", -1),
    Curve("realism", "Lowest realism", -1),
    Curve("unfamiliarity", "Most unfamiliar", 1),
)


class Curves:
    """Gathers the figures of all sweeps, in a few bytes for each."""

    def __init__(self) -> None:
        self._rows = defaultdict[tuple[str, str], "array[float]"](lambda: array("d"))

    def add(self, record: SweepRecord) -> None:
        """Take the next sweep's record."""
        key = record.lidar, record.frame
        if key not in self._rows and len(self._rows) >= _MOST_LIDARS:
            key = record.lidar, "further frames"
        figures = (curve.badness(record) for curve in CURVES)
        self._rows[key].extend([record.number, *(math.nan if each is None else each for each in figures)])

    def content(self) -> dict[str, list[list[list[Any]]]]:
        """By figure, a line for each LiDAR, of sweep numbers and values. Of sweeps that share a point, the worst."""
        curves = defaultdict[str, list[list[list[Any]]]](list)
        for rows in self._rows.values():
            numbers, *columns = np.reshape(rows, (-1, 1 + len(CURVES))).T
            for curve, badness in zip(CURVES, columns, strict=True):
                known = np.flatnonzero(~np.isnan(badness))
                if len(known):
                    parts = np.array_split(known, min(len(known), _MOST_POINTS // len(self._rows)))
                    worst = [part[badness[part].argmax()] for part in parts]
                    curves[curve.field].append([[int(numbers[n]), curve.sign * float(badness[n])] for n in worst])
        return dict(curves)
