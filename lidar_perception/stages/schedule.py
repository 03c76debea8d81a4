"""The threads of a pipeline. Stages are plain calls; this wraps them to run in turn, or beside the others."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any, ParamSpec, TypeVar

from lidar_perception.core.assembly_line import Station
from lidar_perception.core.settings import Settings
from lidar_perception.core.stopwatch import Stopwatch
from lidar_perception.kernels.jit import default_threads

_MANY_THREADS = 4  # With fewer, one sweep and the storing of the last keep every core busy.
_MOST_SWEEPS_AT_ONCE = 6  # One for each stage that takes long, and one that waits for the background.

_Arguments = ParamSpec("_Arguments")
_Output = TypeVar("_Output")


def sweeps_at_once(settings: Settings, wanted: int = 0) -> int:
    """How many sweeps an assembly line should have in work. Without a `wanted` number, the threads decide."""
    if wanted:
        return min(wanted, _MOST_SWEEPS_AT_ONCE)
    threads = settings.inference.threads or default_threads()
    return _MOST_SWEEPS_AT_ONCE if threads >= _MANY_THREADS else 1


@dataclass
class _SweepInWork:
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    background: list[Future[Any]] = field(default_factory=list)


_in_work: ContextVar[_SweepInWork] = ContextVar("sweep_in_work")


class Schedule:
    """Owns a pipeline's threads. `threads` is how many one stage may use."""

    def __init__(self, settings: Settings) -> None:
        self.threads = settings.inference.threads or default_threads()
        self._executors: list[ThreadPoolExecutor] = []

    def for_background(self, settings: Settings) -> Settings:
        """The settings for a background stage's network, which gets half of the threads."""
        inference = settings.inference.model_copy(update={"threads": max(self.threads // 2, 1)})
        return settings.model_copy(update={"inference": inference})

    def in_turn(self, stage: Callable[_Arguments, _Output], *, timed_as: str = "") -> Station[_Arguments, _Output]:
        """Wrap a stage so that it takes the sweeps one at a time and in order, on the caller's thread."""

        def step(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Output:
            return _timed(_in_work.get().stopwatch, timed_as, partial(stage, *arguments, **named))

        return Station(step if timed_as else stage)

    def in_background(
        self, stage: Callable[_Arguments, _Output], *, timed_as: str
    ) -> Station[_Arguments, Future[_Output]]:
        """Wrap a stage so that it runs beside those that follow it. With one thread, it runs at once instead."""
        executor = self._background_executor()

        def step(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> Future[_Output]:
            sweep = _in_work.get()
            call = partial(_timed, sweep.stopwatch, timed_as, partial(stage, *arguments, **named))
            if executor is None:
                done = Future[_Output]()
                done.set_result(call())
                return done
            started = executor.submit(call)
            sweep.background.append(started)
            return started

        return Station(step)

    @contextmanager
    def sweep(self) -> Iterator[Stopwatch]:
        """The block in which one sweep passes the stages. No stage outlasts it, even if another fails."""
        sweep = _SweepInWork()
        token = _in_work.set(sweep)
        with sweep.stopwatch("total"):
            try:
                yield sweep.stopwatch
            finally:
                wait(sweep.background)
                _in_work.reset(token)

    def close(self) -> None:
        """End the background threads."""
        for executor in self._executors:
            executor.shutdown()

    def _background_executor(self) -> ThreadPoolExecutor | None:
        """A thread for one more background stage. On few cores, all of them take turns on one."""
        if self.threads == 1:
            return None
        if self.threads >= _MANY_THREADS or not self._executors:
            self._executors.append(ThreadPoolExecutor(1, "background"))
        return self._executors[-1]


def _timed(stopwatch: Stopwatch, name: str, call: Callable[[], _Output]) -> _Output:
    """Call a stage and add up its time. One that returns None had nothing to do, and is not listed."""
    start_s = perf_counter()
    output = call()
    if output is not None:
        stopwatch.add(name, since_s=start_s)
    return output
