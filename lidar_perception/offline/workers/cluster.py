"""Recordings on a Ray cluster, whose machines have this package and see the same paths."""

import logging
import os
import socket
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar
from urllib.parse import urlsplit

from lidar_perception.core.errors import InputError
from lidar_perception.io.datasets.finding import is_data_set
from lidar_perception.offline.workers.processes import ATTEMPTS, DIED, POLL_S
from lidar_perception.offline.workers.task import Task

_Outcome = TypeVar("_Outcome")
_REMEDY = "Start a cluster with `ray start --head`, and pass the HOST:PORT that it prints."
_CONNECT_S = 5


def on_ray(
    work: Callable[[Any], _Outcome], tasks: Sequence[Task[_Outcome]], address: str, most_at_once: int
) -> Generator[_Outcome | None, None, None]:
    """Yield each outcome as it comes, and None now and then in between. Ray repeats the task of a worker that dies."""
    ray = _connect(address)
    try:
        remote = ray.remote(_work_here)
        waiting = list(reversed(tasks))
        running: dict[Any, Task[_Outcome]] = {}
        while waiting or running:
            while waiting and len(running) < most_at_once:
                task = waiting.pop()
                options = {"num_cpus": task.settings.inference.threads, "max_retries": ATTEMPTS - 1}
                running[remote.options(**options).remote(work, task)] = task
            finished, _ = ray.wait(list(running), timeout=POLL_S)
            for reference in finished:
                yield _outcome_of(ray, reference, running.pop(reference))
            yield None
    finally:
        ray.shutdown()


def _outcome_of(ray: Any, reference: Any, task: Task[_Outcome]) -> _Outcome:
    """What a finished task returned, or its failure if Ray could not run it."""
    try:
        outcome: _Outcome = ray.get(reference)
    except (ray.exceptions.WorkerCrashedError, ray.exceptions.OutOfMemoryError):
        return task.failed(DIED)
    except ray.exceptions.RayError as error:
        cause = str(error).strip().splitlines()[-1]
        return task.failed(f"Ray could not run it: {cause} Install this release on every machine.")
    return outcome


def _work_here(work: Callable[[Any], _Outcome], task: Task[_Outcome]) -> _Outcome:
    """Do the task on the machine that Ray chose, if that sees its paths."""
    if not (task.recording.exists() or is_data_set(task.recording)) or not task.folder.parent.is_dir():
        return task.failed(
            f"{socket.gethostname()} does not see {task.recording} or {task.folder.parent}. "
            "Check the path, and mount inputs and --out at the same paths on every machine."
        )
    return work(task)


def _connect(address: str) -> Any:
    """Join the cluster with its usage statistics off, and return the `ray` module."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        import ray
    except ModuleNotFoundError as error:
        raise InputError('--ray needs Ray. Install it with `pip install ".[ray]"` in the checkout.') from error
    try:
        if address != "auto":  # Ray itself would try a wrong address for many minutes.
            place = urlsplit(address if "://" in address else f"//{address}")
            if not (place.hostname and place.port):
                raise ValueError("that is not HOST:PORT")
            socket.create_connection((place.hostname, place.port), _CONNECT_S).close()
        ray.init(address=address, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"Cannot join a Ray cluster at {address}: {str(error).rstrip('.')}. {_REMEDY}") from error
    return ray
