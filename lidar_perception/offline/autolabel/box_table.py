"""Giving each sweep the boxes of its time, and telling which boxes labelled nothing."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from contextlib import suppress
from itertools import groupby, islice, pairwise
from pathlib import Path
from statistics import median_low

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.cloud import stamp_of
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.boxes import Box, BoxRow, label_from_boxes, points_in_box, read_box_rows

USUAL_PERIOD_NS = 100_000_000
_LONGEST_PERIOD_NS = 250_000_000  # Sweeps that lie further apart were picked from a faster stream.
_SHORTEST_PERIOD_NS = 10_000_000
_TIMED_SWEEPS = 6
# Boxes may come twice as often as sweeps. So a sweep that has some at its very stamp leaves those about halfway.
_REACH_BESIDE_EXACT = 0.9


class BoxTable:
    """The boxes in a CSV file, for sweeps that last `period_ns`. A box belongs to a sweep within half of that."""

    def __init__(self, path: Path, period_ns: int) -> None:
        self._path = path
        self._reach_ns = (period_ns - 1) // 2
        self._rows = sorted(read_box_rows(path), key=lambda row: row.stamp_ns)
        self._stamps_ns = [row.stamp_ns for row in self._rows]
        self._without_sweep = {row.line for row in self._rows}
        self._without_point: set[int] = set()
        self._first_asked_ns = math.inf
        self._last_asked_ns = -math.inf

    def rows_at(self, stamp_ns: int) -> list[BoxRow]:
        """The rows of the sweep with this stamp. Of a thing that has boxes at several times, the nearest counts."""
        self._first_asked_ns = min(self._first_asked_ns, stamp_ns)
        self._last_asked_ns = max(self._last_asked_ns, stamp_ns)
        has_exact = bisect_left(self._stamps_ns, stamp_ns) < bisect_right(self._stamps_ns, stamp_ns)
        reach_ns = round(_REACH_BESIDE_EXACT * self._reach_ns) if has_exact else self._reach_ns
        first = bisect_left(self._stamps_ns, stamp_ns - reach_ns)
        last = bisect_right(self._stamps_ns, stamp_ns + reach_ns)
        rows: list[BoxRow] = []
        for row in sorted(self._rows[first:last], key=lambda row: abs(row.stamp_ns - stamp_ns)):
            if not any(_is_the_same_thing(row, nearer) for nearer in rows):
                rows.append(row)
        self._without_sweep -= {row.line for row in rows}
        return rows

    def at(self, stamp_ns: int) -> list[Box]:
        """The boxes of the sweep with this stamp."""
        return [row.box for row in self.rows_at(stamp_ns)]

    def label(self, sweep: Sweep) -> Bytes:
        """Each point's class, or 0 outside every box."""
        rows = self.rows_at(sweep.stamp_ns)
        self._without_point |= {row.line for row in rows if not len(points_in_box(sweep, row.box))}
        return label_from_boxes(sweep, {sweep.stamp_ns: [row.box for row in rows]})

    def warnings(self, *, partly: bool = False) -> list[str]:
        """Messages that name each box that has found no sweep or no point. Ask once all sweeps are through.

        If the file's sweeps were only `partly` read, the boxes before and after these are not missed.
        """
        without_sweep = self._without_sweep
        if partly:
            between = {row.line for row in self._rows if self._first_asked_ns <= row.stamp_ns <= self._last_asked_ns}
            without_sweep = without_sweep & between
        no_sweep = (
            f"found no sweep within {self._reach_ns / 1e6:.0f} ms. "
            "Check that stamp_ns is the cloud's header stamp, in nanoseconds."
        )
        no_point = "found no point. Check that they are in metres, and in the cloud's frame."
        return [
            f"{len(lines):,} box(es) of {self._path.name}, on line(s) {_as_spans(lines)}, {fault}"
            for lines, fault in ((without_sweep, no_sweep), (self._without_point, no_point))
            if lines
        ]


def sweep_period_ns(recording: Recording) -> int:
    """How long one of a recording's sweeps lasts, by the stamps of its first few. It is 0.1 s if they cannot tell."""
    stamps_ns = recording.stamps_ns[:_TIMED_SWEEPS] if isinstance(recording, FileRecording) else []
    if isinstance(recording, BagRecording):
        for entry in islice(recording.bag.entries([recording.lidar_topic]), _TIMED_SWEEPS):
            with suppress(InputError):  # Reading the sweeps reports a damaged one.
                stamps_ns.append(stamp_of(entry.message()))
    gaps_ns = [later - earlier for earlier, later in pairwise(stamps_ns)]
    periods_ns = [gap_ns for gap_ns in gaps_ns if _SHORTEST_PERIOD_NS <= gap_ns <= _LONGEST_PERIOD_NS]
    return median_low(periods_ns or [USUAL_PERIOD_NS])


def _is_the_same_thing(row: BoxRow, other: BoxRow) -> bool:
    """Whether two rows show one thing at two times."""
    gap_m = math.hypot(row.box.x - other.box.x, row.box.y - other.box.y)
    return row.stamp_ns != other.stamp_ns and row.box.label == other.box.label and gap_m < row.box.length / 2


def _as_spans(numbers: Collection[int]) -> str:
    """The numbers as a text such as "2, 5-9"."""
    spans = []
    for _, run in groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0]):
        first, *further = (number for _, number in run)
        spans.append(f"{first}-{further[-1]}" if further else str(first))
    return ", ".join(spans)
