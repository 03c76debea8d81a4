"""A thread that always takes the newest item, so that no backlog can form."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from time import monotonic
from typing import Generic, TypeVar

from lidar_perception.nodes.log import Log

MOST_WAITING = 32
_LONGEST_REST_S = 1.0  # The rate may change during a rest, so it is read again this often.
_Item = TypeVar("_Item")


class Worker(Generic[_Item]):
    """Calls `work` for items on a thread of its own, at most `rate_hz` times a second unless that is 0.

    One item for each key may wait, and a newer one replaces it. Beyond MOST_WAITING keys, the longest waiting item is
    dropped. An item that fails costs only itself, and `fault` describes that failure until an item goes well.
    `work` may return a future for a part that goes on elsewhere; the item counts as done or failed when that ends.
    """

    def __init__(
        self,
        what: str,
        work: Callable[[_Item], Future[None] | None],
        log: Log,
        rate_hz: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.done = 0
        self.dropped = 0
        self.failed = 0
        self.fault = ""
        self.closing = False
        self._what = what
        self._work = work
        self._log = log
        self._rate_hz = rate_hz
        self._waiting: dict[Hashable, _Item] = {}
        self._busy_since_s: float | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=what, daemon=True)
        self._thread.start()

    @property
    def busy_s(self) -> float:
        """How long the present item has taken so far."""
        since_s = self._busy_since_s
        return 0.0 if since_s is None else monotonic() - since_s

    def offer(self, item: _Item, key: Hashable = None) -> None:
        """Let an item wait for its turn. If it replaces one of the same key, it inherits that one's turn."""
        with self._changed:
            if key in self._waiting:
                self.dropped += 1
            elif len(self._waiting) >= MOST_WAITING:
                self._pop_longest_waiting()
                self.dropped += 1
            self._waiting[key] = item
            self._changed.notify()

    def drop(self, unwanted: Callable[[_Item], bool]) -> None:
        """Drop the waiting items that are unwanted."""
        with self._changed:
            kept = {key: item for key, item in self._waiting.items() if not unwanted(item)}
            self.dropped += len(self._waiting) - len(kept)
            self._waiting = kept

    def close(self) -> None:
        """Wait for the present item and end the thread. Items that still wait are never started."""
        with self._changed:
            self.closing = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        started_s = float("-inf")
        while (item := self._next(started_s)) is not None:
            started_s = monotonic()
            self._busy_since_s = started_s
            try:
                remainder = self._work(item)
            except Exception as error:
                self._count(error)
            else:
                if remainder is None:
                    self._count(None)
                else:
                    remainder.add_done_callback(lambda ended: self._count(ended.exception()))
            self._busy_since_s = None

    def _count(self, error: BaseException | None) -> None:
        """Record how an item ended, and log its failure."""
        fault = self._log.fault(f"Skipped {self._what}.", error) if error else ""
        with self._changed:
            self.fault = fault
            if error:
                self.failed += 1
            else:
                self.done += 1

    def _next(self, last_started_s: float) -> _Item | None:
        """The next item, as soon as there is one and the rate allows it, or None when the worker closes."""
        with self._changed:
            while not self.closing:
                rate_hz = self._rate_hz()
                rest_s = last_started_s + 1 / rate_hz - monotonic() if rate_hz else 0.0
                if self._waiting and rest_s <= 0:
                    return self._pop_longest_waiting()
                self._changed.wait(min(rest_s, _LONGEST_REST_S) if self._waiting else None)
            return None

    def _pop_longest_waiting(self) -> _Item:
        return self._waiting.pop(next(iter(self._waiting)))
