"""Whether the outputs are recent enough to act on, as the status `output` on /diagnostics.

An output has a delay, which counts from its cloud's arrival, and an age, which counts from its stamp. The age also
shows what was lost in the driver and on the way. It means nothing if the stamps come from another clock than the
node's, as when a bag is played without simulated time, and then the delay alone is judged.
"""

import threading
from time import monotonic

from lidar_perception.nodes.definitions import InputSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN, Status

_OTHER_CLOCK_S = 60.0  # Stamps that start further than this from the node's clock are not from it.


class Freshness:
    """Judges the outputs of one cloud topic. One thread adds, another may ask for the status."""

    def __init__(self, *, simulated_time: bool = False) -> None:
        self._simulated_time = simulated_time
        self._lock = threading.Lock()
        self._published_s: float | None = None
        self._stamp_ns = 0
        self._same_clock = False
        self._last_age_s = 0.0
        self._greatest_age_s = 0.0

    def add(self, stamp_ns: int, *, age_s: float, delay_s: float) -> None:
        """Note that a sweep's outputs have just been published."""
        with self._lock:
            # A backlog that has grown from nothing stays one, however long it gets.
            falling_behind = self._same_clock and stamp_ns >= self._stamp_ns and age_s > 0
            self._same_clock = abs(age_s) < _OTHER_CLOCK_S or falling_behind
            self._stamp_ns = stamp_ns
            self._published_s = monotonic()
            self._last_age_s = self._judged_age_s(age_s, delay_s)
            self._greatest_age_s = max(self._greatest_age_s, self._last_age_s)

    def status(self, name: str, settings: InputSettings) -> Status:
        """An ERROR if the last output, or any since the last status, was too old, or if the outputs have stopped."""
        with self._lock:
            if self._published_s is None:
                return Status(name, WARN, "No output yet.")
            silent_s = monotonic() - self._published_s
            age_s = max(self._greatest_age_s, self._last_age_s)
            self._greatest_age_s = 0.0
            counted_from = "stamp" if self._same_clock else "arrival"
        values = {"oldest_ms": age_s * 1e3, "counted_from": counted_from, "silent_s": silent_s}
        if silent_s > settings.stale_after_s:
            return Status(name, ERROR, f"Nothing has been published for {silent_s:.0f} s. See `input`.", values)
        if age_s > settings.max_age_s:
            message = (
                f"An output left {age_s:.2f} s after its cloud's {counted_from}, which is too old to act on. "
                "Check the machine's load, and the driver's delay and clock, or raise input.max_age_s."
            )
            return Status(name, ERROR, message, values)
        if counted_from == "arrival":
            return Status(name, OK, "In time since arrival. The stamps are from another clock than the node's.", values)
        return Status(name, OK, "In time.", values)

    def _judged_age_s(self, age_s: float, delay_s: float) -> float:
        if not self._same_clock:
            return delay_s
        if self._simulated_time:  # A world that runs slowly waits for us.
            return age_s
        return max(age_s, delay_s)  # Stamps that run ahead must not hide a delay.
