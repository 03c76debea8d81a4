"""A thread that always takes the newest item."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from time import monotonic
from typing import Generic, TypeVar

from lidar_perception.nodes.log import Log

_Item = TypeVar("_Item")


class Worker(Generic[_Item]):
    """One item per key may wait; a newer one replaces it. An item that fails costs only itself.

    `work` may return a future for a part that goes on elsewhere; the item counts as done or failed when that ends.
    `fault` describes the failure of the latest item, and is empty if that went well.
    """

    def __init__(
        self,
        what: str,
        work: Callable[[_Item], Future[None] | None],
        log: Log,
        rate_hz: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.done = self.dropped = self.failed = 0
        self.fault = ""
        self.closing = False
        self._what, self._work, self._log, self._rate_hz = what, work, log, rate_hz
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
        with self._changed:
            self.dropped += key in self._waiting
            self._waiting[key] = item
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self.closing = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        started_s = float("-inf")
        while (item := self._next(started_s)) is not None:
            started_s = self._busy_since_s = monotonic()
            try:
                rest = self._work(item)
            except Exception as error:
                self._count(error)
            else:
                if rest is None:
                    self._count(None)
                else:
                    rest.add_done_callback(lambda ended: self._count(ended.exception()))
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
        with self._changed:
            while not self.closing:
                rest_s = last_started_s + 1 / rate_hz - monotonic() if (rate_hz := self._rate_hz()) else 0.0
                if self._waiting and rest_s <= 0:
                    return self._waiting.pop(next(iter(self._waiting)))
                self._changed.wait(min(rest_s, 1.0) if self._waiting else None)
            return None
