"""Several sweeps in work at once, with the results that they would have had one after the other.

An `AssemblyLine` gives each sweep's job a thread. A `Station` wraps a step of that job, and lets the jobs through one
at a time, in the order in which they were submitted. So whatever a step remembers, it sees the sweeps in order, while
different steps work on different sweeps. Outside a line, a station only calls its step.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Output = TypeVar("_Output")


class _Progress:
    """How far one job has come. `ahead` is the progress of the job that was submitted just before it."""

    def __init__(self, ahead: "_Progress | None") -> None:
        self.ahead = ahead
        self._left: set[object] = set()
        self._finished = False
        self._changed = threading.Condition()

    def has_left(self, station: object) -> bool:
        """Whether the job is past a station. A finished job is past all, even those that it never came to."""
        return self._finished or station in self._left

    def wait_until_left(self, station: object) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.has_left(station))

    def leave(self, station: object) -> None:
        with self._changed:
            self._left.add(station)
            self._changed.notify_all()

    def finish(self) -> None:
        """Finish after the job ahead. Otherwise a job that fails early would let the next overtake that one."""
        if self.ahead:
            self.ahead.wait_until_left(None)
        with self._changed:
            self._finished = True
            self.ahead = None
            self._changed.notify_all()


_own_progress: ContextVar[_Progress | None] = ContextVar("progress", default=None)


class Station(Generic[_Arguments, _Output]):
    """A step that the jobs of a line take in turn. Each job may call it once."""

    def __init__(self, step: Callable[_Arguments, _Output]) -> None:
        self._step = step
        self._feedback: tuple[object, Callable[_Arguments, bool]] | None = None

    def take_feedback(self, source: "Station[..., Any]", *, when: Callable[_Arguments, bool]) -> None:
        """Have a job also wait for the job ahead to leave a later station, `when` its arguments call for that."""
        self._feedback = source, when

    def __call__(self, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Output:
        """Wait for this job's turn, and call the step."""
        progress = _own_progress.get()
        if progress is None:
            return self._step(*arguments, **named)
        if ahead := progress.ahead:
            ahead.wait_until_left(self)
            if self._feedback:
                source, is_needed = self._feedback
                if not ahead.has_left(source) and is_needed(*arguments, **named):
                    ahead.wait_until_left(source)
        output = self._step(*arguments, **named)
        progress.leave(self)
        return output


class AssemblyLine:
    """Runs up to `width` jobs at once. They finish in the order in which they were submitted."""

    def __init__(self, width: int) -> None:
        self._threads = ThreadPoolExecutor(width, "sweep")
        self._latest: _Progress | None = None

    def submit(self, job: Callable[[], _Output]) -> Future[_Output]:
        """Start a job as soon as a thread is free."""
        self._latest = _Progress(ahead=self._latest)
        return self._threads.submit(_run, job, self._latest)

    def wait_until_free(self, station: "Station[..., Any]") -> None:
        """Wait until every job so far has left a station."""
        if self._latest:
            self._latest.wait_until_left(station)

    def close(self) -> None:
        """Wait for all jobs, and end the threads."""
        self._threads.shutdown()


def _run(job: Callable[[], _Output], progress: _Progress) -> _Output:
    _own_progress.set(progress)
    try:
        return job()
    finally:
        progress.finish()
