"""Feeding the viewer the sweeps around its cursor, so that a drive of any length fits into its memory."""

import time
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.io.outputs import REALISM_SCORE_TOPIC
from lidar_perception.offline.autolabel.box_table import sweep_period_ns
from lidar_perception.offline.review.origin import open_origin
from lidar_perception.offline.review.stored import StoredResult, StoredSweep, open_result
from lidar_perception.report.rerun.curves import Curves
from lidar_perception.report.rerun.scene import SHOWN_TOPICS, Scene
from lidar_perception.report.rerun.window import TIMELINE, Window, open_window, rerun_sdk

MEMORY_BYTES = 2 * 2**30
# Shares of the viewer's memory. When that is full, it drops what is old or far from its cursor.
_AHEAD_SHARE = 0.15  # For the sweeps ahead of the cursor. Half as many are sent behind it.
_FRESH_SHARE = 0.4  # A sweep may have been dropped once so much was sent after it.
_LEAD_NS = 500_000_000  # After a jump, reading starts this much early, for the transforms and the other LiDARs.
_FARTHEST_READ = 10  # Sweeps. Further ahead, a jump is quicker than reading on.
_RECEIPTS_AT_ONCE = 20
_IDLE_S = 0.2  # Each look at the cursor makes the viewer draw.


class Feeder:
    """Keeps a viewer supplied. `survey` is a second opening of the result, which is read once from end to end."""

    def __init__(
        self, window: Window, scene: Scene, result: StoredResult, survey: StoredResult, memory_bytes: int
    ) -> None:
        self.window = window
        self._scene = scene
        self._result = result
        self._curves = Curves(survey)
        self._memory_bytes = memory_bytes
        self._count = result.recording.sweep_count
        self._unlisted = survey.recording.bag.entries(survey.points_topics)
        self._received_ns = array("q")  # Of each sweep so far listed, which tells where a jump must go.
        self._sweeps: Iterator[StoredSweep] = result.sweeps()
        self._next = 0
        self._sent_bytes = 0
        self._largest_bytes = 1  # Of a sweep.
        self._held: dict[int, int] = {}  # The sweeps that the viewer has, each with `_sent_bytes` at its time.
        self._curves_sent_at_bytes = 0

    def start(self, sweep: int) -> None:
        """Send the layout, the curves and the first sweep, and put the cursor on `sweep`, which counts from 1."""
        sweeps_per_s = len(self._result.lidars) * 1e9 / sweep_period_ns(self._result.recording)
        self._scene.set_up(sweeps_per_s, self._curves.charts())
        self._send(0)  # The start of a bag has the static transforms.
        self._send_curves()
        self.window.flush()
        self.window.move_cursor(sweep)

    def step(self) -> bool:
        """Do the next thing that the viewer needs, and tell whether there was any."""
        cursor = self.window.cursor()
        missing = None if cursor is None else self._most_needed(cursor)
        if missing is None:
            if not self._curves.read_on():
                return self._list_more()
            self._curves.send(self.window.stream)
        elif self._next <= missing <= self._next + _FARTHEST_READ:
            self._send(missing)
        elif missing < len(self._received_ns) or not self._list_more():
            self._jump(missing)
            self._send(missing)
        if self._sent_bytes - self._curves_sent_at_bytes > _FRESH_SHARE * self._memory_bytes:
            self._send_curves()
        self.window.flush()
        return True

    def _most_needed(self, cursor: int) -> int | None:
        """The number of the first sweep that the viewer lacks: from its cursor on, or else shortly before that."""
        lidars = len(self._result.lidars)
        shown = max(min(cursor, self._count) - lidars, 0)  # The cursor shows each LiDAR's latest sweep.
        reach = max(int(_AHEAD_SHARE * self._memory_bytes / self._largest_bytes), lidars)
        near = range(max(shown - reach // 2, 0), min(shown + reach, self._count))
        oldest_bytes = self._sent_bytes - _FRESH_SHARE * self._memory_bytes
        self._held = {number: at for number, at in self._held.items() if number in near and at >= oldest_bytes}
        wanted = chain(range(shown, near.stop), range(near.start, shown))
        return next((number for number in wanted if number not in self._held), None)

    def _send(self, number: int) -> None:
        """Read on to a sweep, and send it. If it is damaged, the next whole one goes instead."""
        stored = next((each for each in self._sweeps if each.number >= number), None)
        self._next = self._count if stored is None else stored.number + 1
        if stored:
            size = self._scene.send(stored, self._curves.messages(stored.number))
            self._sent_bytes += size
            self._largest_bytes = max(self._largest_bytes, size)
        self._held |= dict.fromkeys(range(number, self._next), self._sent_bytes)

    def _send_curves(self) -> None:
        """Send all curves, and the last sweep's number, so that the timeline spans the drive whatever was dropped."""
        stream = self.window.stream
        self._curves.send(stream, again=True)
        for sweep in (1, self._count):
            stream.set_time(TIMELINE, sequence=sweep)
            stream.log("ends", rerun_sdk().Clear(recursive=False))
        self._curves_sent_at_bytes = self._sent_bytes

    def _list_more(self) -> bool:
        """Note when a few more sweeps were received, and tell whether there were any."""
        listed = len(self._received_ns)
        self._received_ns.extend(entry.received_ns for entry in islice(self._unlisted, _RECEIPTS_AT_ONCE))
        return len(self._received_ns) > listed

    def _jump(self, number: int) -> None:
        from_ns = max(self._received_ns[min(number, len(self._received_ns) - 1)] - _LEAD_NS, 0)
        self._sweeps = self._result.sweeps(from_ns=from_ns, first_number=bisect_left(self._received_ns, from_ns))


@contextmanager
def open_view(
    path: Path,
    settings: Settings,
    *,
    recording: Path | None = None,
    sweep: int = 1,
    memory_bytes: int = MEMORY_BYTES,
    headless: bool = False,
) -> Iterator[Feeder]:
    """Open a result in a viewer, at a sweep that counts from 1. Closing the viewer ends the `with`."""
    with (
        open_result(path, SHOWN_TOPICS, base_frame=settings.base_frame) as result,
        open_result(path, [REALISM_SCORE_TOPIC]) as survey,
    ):
        if sweep > result.recording.sweep_count:
            raise InputError(f"--sweep is {sweep}, but {path} has {result.recording.sweep_count:,} sweeps. Lower it.")
        with open_origin(result, recording, settings) as origin, open_window(memory_bytes, headless=headless) as window:
            window.stream.send_recording_name(path.resolve().name)
            feeder = Feeder(window, Scene(window.stream, result, origin), result, survey, memory_bytes)
            feeder.start(sweep)
            yield feeder


def feed(feeder: Feeder) -> None:
    """Keep the viewer supplied until it is closed."""
    while True:
        if not feeder.step():
            time.sleep(_IDLE_S)
