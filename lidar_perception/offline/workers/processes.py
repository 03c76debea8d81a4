"""Recordings on local processes. Unlike in the standard pools, a worker's death costs only its own recording."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from lidar_perception.core.allocator import keep_freed_memory
from lidar_perception.offline.workers.task import Task

_Outcome = TypeVar("_Outcome")

ATTEMPTS = 3
POLL_S = 0.25
DIED = f"Its worker died {ATTEMPTS} times, most likely for lack of memory. Run again with fewer --workers."


class _Worker:
    """A process that answers each task on its `pipe` with the outcome."""

    def __init__(self, work: Callable[[Any], object]) -> None:
        context = multiprocessing.get_context("spawn")  # The caller may have threads.
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(work, far_end), daemon=True)
        self._process.start()
        far_end.close()

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def on_processes(
    work: Callable[[Any], _Outcome], tasks: Sequence[Task[_Outcome]], workers: int
) -> Generator[_Outcome | None, None, None]:
    """Yield each task's outcome as it comes, and None now and then in between."""
    waiting = deque(tasks)
    deaths = Counter[Task[_Outcome]]()
    busy: dict[_Worker, Task[_Outcome]] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else _Worker(work)
                busy[worker] = waiting.popleft()
                with suppress(OSError):  # Its death shows when it is read.
                    worker.pipe.send(busy[worker])
            ready = wait([worker.pipe for worker in busy], POLL_S)
            for worker in [worker for worker in busy if worker.pipe in ready]:
                task = busy.pop(worker)
                try:
                    outcome = worker.pipe.recv()
                except (EOFError, OSError):
                    worker.end()
                    deaths[task] += 1
                    if deaths[task] < ATTEMPTS:
                        waiting.append(task)
                    else:
                        yield task.failed(DIED)
                else:
                    idle.append(worker)
                    yield outcome
            yield None
    finally:
        for worker in (*busy, *idle):
            worker.end()


def _serve(work: Callable[[Any], object], pipe: "Connection[object, object]") -> None:
    """Do tasks in the worker's process until the pipe closes."""
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(work(pipe.recv()))


def _end_with_parent() -> None:
    """End this process once its parent has ended, even by being killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
