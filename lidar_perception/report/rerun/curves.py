"""The curves of a whole drive, and each sweep's faults and warnings."""

import math
import sys
from array import array
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from lidar_perception.io.outputs import REALISM_SCORE_TOPIC
from lidar_perception.offline.review.stored import StoredResult
from lidar_perception.offline.timeline import SweepRecord, read_timeline
from lidar_perception.report.rerun.window import TIMELINE, rerun_sdk

_CURVES = "curves"
_UNFAMILIARITY = "unfamiliarity"  # It has no upper end, and so needs a chart of its own.
_COLOURS = {
    "health": (80, 200, 120),
    "realism": (90, 160, 255),
    "confidence": (240, 200, 70),
    _UNFAMILIARITY: (200, 120, 240),
}
_FAULT = "fault"
_FAULT_COLOUR = 255, 70, 70
_BATCH_OF_BAG = 20  # Sweeps. Reading them must not keep the viewer waiting.


class Curves:
    """The figures of each sweep, from the result's timeline. An older result has none, so its bag is read for them."""

    def __init__(self, result: StoredResult) -> None:
        self._series: dict[tuple[str, str], tuple[array[int], array[float]]] = {}
        self._messages: dict[int, tuple[str, ...]] = {}
        self._sent: dict[tuple[str, str], int] = {}
        for record in read_timeline(result.about.folder) if result.about.folder else ():
            self._add(record)
        self._unread = iter(()) if self._series else _records_from_bag(result)

    def read_on(self) -> bool:
        """Read a few more sweeps, and tell whether there were any."""
        records = list(islice(self._unread, _BATCH_OF_BAG))
        for record in records:
            self._add(record)
        return bool(records)

    def charts(self) -> list[Any]:
        """Rerun's views of the curves."""
        views = rerun_sdk().blueprint
        charts = [views.TimeSeriesView(name="Curves", origin=_CURVES, axis_y=views.ScalarAxis(range=(-0.05, 1.05)))]
        if any(name == _UNFAMILIARITY for name, _ in self._series):
            charts.append(views.TimeSeriesView(name="Unfamiliar above 1", origin=_UNFAMILIARITY))
        return charts

    def messages(self, number: int) -> tuple[str, ...]:
        """The faults and warnings of a sweep, by its number from 0."""
        return self._messages.get(number, ())

    def send(self, stream: Any, *, again: bool = False) -> None:
        """Send what is new, or else all `again`, since the viewer drops old data when its memory is full."""
        rerun = rerun_sdk()
        for key, (sweeps, values) in self._series.items():
            name, lidar = key
            path = [*([] if name == _UNFAMILIARITY else [_CURVES]), *filter(None, key)]
            if key not in self._sent:
                title = f"{name} {lidar}".strip()
                if name == _FAULT:
                    style = rerun.SeriesPoints(colors=_FAULT_COLOUR, names=title, markers="Cross", marker_sizes=4)
                else:
                    style = rerun.SeriesLines(colors=_COLOURS[name], names=title, widths=1.5)
                stream.log(path, style, static=True)
            first = 0 if again else self._sent.get(key, 0)
            if first < len(sweeps):
                times = rerun.TimeColumn(TIMELINE, sequence=np.array(sweeps[first:]))
                scalars = rerun.Scalars.columns(scalars=np.array(values[first:]))
                stream.send_columns(rerun.new_entity_path(path), [times], scalars)
            self._sent[key] = len(sweeps)

    def _add(self, record: SweepRecord) -> None:
        figures = {name: getattr(record, name) for name in _COLOURS} | {_FAULT: 0.0 if record.faults else None}
        for name, value in figures.items():
            if value is not None and math.isfinite(value):
                sweeps, values = self._series.setdefault((name, record.lidar), (array("q"), array("d")))
                sweeps.append(record.number + 1)
                values.append(value)
        if messages := (*record.faults, *record.warnings):
            self._messages[record.number] = tuple(map(sys.intern, messages))


def _records_from_bag(result: StoredResult) -> Iterator[SweepRecord]:
    for stored in result.sweeps():
        score = stored.messages.get(REALISM_SCORE_TOPIC)
        yield SweepRecord(
            number=stored.number,
            stamp_ns=stored.sweep.stamp_ns,
            lidar=stored.lidar.name,
            confidence=stored.mean_confidence(),
            realism=None if score is None else score.data,
        )
