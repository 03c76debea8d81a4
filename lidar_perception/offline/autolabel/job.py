"""Many recordings in, one result folder each out. The command and the node are shells around this."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import refuse_non_commercial
from lidar_perception.kernels.jit import default_threads
from lidar_perception.offline.autolabel.camera_model import CameraModel, choose_model
from lidar_perception.offline.autolabel.options import AutolabelOptions
from lidar_perception.offline.autolabel.origins import lacks_camera_model, left_out
from lidar_perception.offline.autolabel.reporting import NewReport
from lidar_perception.offline.autolabel.task import Outcome, Task
from lidar_perception.offline.autolabel.teacher import TeacherModel, choose_teacher
from lidar_perception.offline.autolabel.worker import CancelledError, label_recording
from lidar_perception.offline.autolabel.workspace import read_progress
from lidar_perception.offline.provenance import camera_origin
from lidar_perception.offline.workers.cluster import on_ray
from lidar_perception.offline.workers.processes import on_processes
from lidar_perception.offline.workers.task import result_folders

_log = logging.getLogger(__name__)


def autolabel(
    recordings: Sequence[Path],
    out: Path,
    options: AutolabelOptions | None = None,
    *,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int = 0,
    ray_address: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    report: NewReport | None = None,
) -> list[Outcome]:
    """Label each recording into `out`/its name, continuing whatever an earlier call left unfinished.

    `workers` limits the recordings in hand at once; 0 takes one per core. `progress` gets the sweeps done and an
    estimate of all, and may raise to cancel. Several recordings start processes, which import the main module again.
    `report` makes each result's report.html; without it there is none.
    """
    options = options or AutolabelOptions()
    settings = settings or Settings()
    out = out.resolve()
    folders = result_folders(recordings, out)
    if ray_address:
        at_once = min(workers or len(folders), len(folders))
        threads = 1
    else:
        at_once = min(workers or default_threads(), len(folders))
        threads = max(default_threads() // at_once, 1)
    inference = settings.inference.model_copy(update={"threads": settings.inference.threads or threads})
    settings = settings.model_copy(update={"inference": inference})
    if options.boxes:
        options = options.model_copy(update={"boxes": str(Path(options.boxes).expanduser().absolute())})
    model = _chosen_model(options, settings)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error
    for sentence in left_out(options, settings):
        _log.info("%s", sentence)
    if isinstance(model, TeacherModel) or options.camera_model == "auto":  # A model that the caller named is no news.
        _log.info("%s", model.announcement())
    tasks = [Task(path, folder, options, settings, model, overwrite, report) for folder, path in folders.items()]
    tally = _Tally(tasks, progress)
    if ray_address:
        outcomes = on_ray(label_recording, tasks, ray_address, at_once)
    elif len(tasks) > 1:
        outcomes = on_processes(label_recording, tasks, at_once)
    else:
        outcomes = _in_this_process(tasks[0], tally)
    with closing(outcomes):
        for outcome in outcomes:
            tally.update(outcome)
    return [tally.finished[task.folder] for task in tasks]


def _chosen_model(options: AutolabelOptions, settings: Settings) -> CameraModel | TeacherModel:
    """What labels the recordings. Where `commercial` leaves no camera model, a teacher does."""
    if options.teacher or options.teacher_model or lacks_camera_model(options, settings):
        return choose_teacher(options.teacher_model, settings)
    model = choose_model(options.camera_model, settings)
    if settings.commercial:
        refuse_non_commercial(camera_origin(model.name))
    return model


class _Tally:
    """The outcomes so far, and the progress of the whole job."""

    def __init__(self, tasks: Sequence[Task], progress: Callable[[int, int], None] | None) -> None:
        self.finished: dict[Path, Outcome] = {}
        self._tasks = tasks
        self._progress = progress

    def update(self, outcome: Outcome | None = None) -> None:
        """Note an outcome, if there is one, and report the progress."""
        if outcome:
            self.finished[outcome.folder] = outcome
        if self._progress:
            self._progress(*self._sweeps())

    def _sweeps(self) -> tuple[int, int]:
        """The sweeps done and in all. A recording that has not begun is taken to be of average length."""
        finished = [one.summary["sweeps"] for one in self.finished.values() if one.summary]
        others = [read_progress(task.workspace) for task in self._tasks if task.folder not in self.finished]
        begun = [progress for progress in others if progress]
        done = sum(finished) + sum(done for done, _ in begun)
        known = sum(finished) + sum(total for _, total in begun)
        guessed = others.count(None) * known // max(len(finished) + len(begun), 1)
        return done, known + guessed


def _in_this_process(task: Task, tally: _Tally) -> Generator[Outcome | None, None, None]:
    """Label one recording here. What the progress callback raises reaches the caller unchanged."""

    def on_sweep() -> None:
        try:
            tally.update()
        except Exception as error:
            raise CancelledError(error) from None

    try:
        yield label_recording(task, on_sweep)
    except CancelledError as cancelled:
        raise cancelled.args[0] from None
