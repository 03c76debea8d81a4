"""`run` on several recordings, each into a folder of its own and each from start to end by one worker."""

import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import OUT_OF_MEMORY, InputError, is_lack_of_memory
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.io.output_folder import exclusive, refuse_existing
from lidar_perception.kernels.jit import MOST_THREADS, usable_cores
from lidar_perception.offline.result_bag import chosen_topics
from lidar_perception.offline.run import RESULT_ENTRIES, run
from lidar_perception.offline.workers.cluster import on_ray
from lidar_perception.offline.workers.processes import on_processes
from lidar_perception.offline.workers.task import result_folders

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What became of one recording: the content of its summary.json, or the `error` that stopped it."""

    folder: Path
    summary: dict[str, Any] | None = None
    error: str = ""


@dataclass(frozen=True)
class _Task:
    """One recording, with all that a worker needs to run it."""

    recording: Path
    folder: Path
    settings: Settings
    options: dict[str, Any] = field(compare=False)

    def failed(self, error: str) -> Outcome:
        """The outcome of this task if it ends in that error."""
        return Outcome(self.folder, error=error)


def run_many(
    recordings: Sequence[Path],
    out: Path,
    settings: Settings,
    *,
    workers: int = 0,
    ray_address: str | None = None,
    **options: Any,
) -> list[Outcome]:
    """Run each recording into a folder of its own in `out`, and return the outcomes in the recordings' order.

    `workers` limits the recordings in work at once, and 0 takes one per core. `options` are those of `run`.
    It starts processes, which import the main module again.
    """
    folders = result_folders(recordings, out.resolve())
    chosen_topics(options.get("topics"))  # A wrong topic is refused before any worker starts.
    for folder in folders:
        refuse_existing(folder, RESULT_ENTRIES, overwrite=options.get("overwrite", False))
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error

    default_workers = len(folders) if ray_address else usable_cores()
    at_once = min(workers or default_workers, len(folders))
    if not settings.inference.threads:
        settings = _with_threads(settings, 1 if ray_address else _share_of_cores(at_once))
    tasks = [_Task(path, folder, settings, options) for folder, path in folders.items()]
    outcomes = on_ray(_run_one, tasks, ray_address, at_once) if ray_address else on_processes(_run_one, tasks, at_once)
    with closing(outcomes):
        shown = track(filter(None, outcomes), "Processing recordings", len(tasks))
        by_folder = {outcome.folder: outcome for outcome in shown}
    return [by_folder[folder] for folder in folders]


def _share_of_cores(workers: int) -> int:
    """The threads for each of that many workers on this machine."""
    return min(max(usable_cores() // workers, 1), MOST_THREADS)


def _with_threads(settings: Settings, threads: int) -> Settings:
    inference = settings.inference.model_copy(update={"threads": threads})
    return settings.model_copy(update={"inference": inference})


def _run_one(task: _Task) -> Outcome:
    """Run one recording. Its fault becomes its outcome, so that it does not stop the others."""
    try:
        with exclusive(task.folder):
            summary = run([task.recording], task.folder, task.settings, show_progress=False, **task.options)
        return Outcome(task.folder, summary)
    except InputError as error:
        return task.failed(str(error))
    except Exception as error:
        if is_lack_of_memory(error):
            return task.failed(OUT_OF_MEMORY)
        if isinstance(error, OSError):
            place = error.filename or task.folder
            return task.failed(f"Cannot use {place}: {error.strerror}. Check path, rights and space.")
        _log.exception("Processing %s failed unexpectedly.", task.recording)
        return task.failed(f"{type(error).__name__}: {error}. This is a fault of lidar_perception; please report it.")
    finally:
        with suppress(OSError):
            task.folder.rmdir()  # This succeeds only if nothing was written.
