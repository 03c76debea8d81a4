"""A recording in; all that `run` writes, refined by the whole drive, and its map out."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lidar_perception import __version__
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import progress_bar
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import ACCURATE
from lidar_perception.io.export import Exporter
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.output_folder import exclusive, refuse_existing, refuse_inputs_within
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.mapping.hindsight import STEPS, Hindsight
from lidar_perception.offline.mapping.ledger import Ledger, open_ledger
from lidar_perception.offline.mapping.refinement import ENTRIES, MapRefinement
from lidar_perception.offline.mapping.survey import survey
from lidar_perception.offline.moments import read_moments
from lidar_perception.offline.result_bag import chosen_topics
from lidar_perception.offline.run import EXPORT, RESULT_ENTRIES, Report, run
from lidar_perception.stages.precompile import precompile
from lidar_perception.stages.segmentation.stage import bundles_of, chosen_model

WORK = ".unfinished-map"
_log = logging.getLogger(__name__)


def map_recording(
    paths: Sequence[Path],
    out: Path,
    settings: Settings,
    *,
    overwrite: bool = False,
    report: Callable[[int], Report] | None = None,
    export: str | None = None,
    topics: str | None = None,
    workers: int = 0,
    **reading: Any,
) -> dict[str, Any]:
    """Map a recording, and return what `summary.json` holds. Work that an earlier call left in `out` is continued.

    The options are those of `run`. `reading` are its `lidar_topic`, `odom_topic`, `units` and `bin_width`.
    """
    entries = (*ENTRIES, *RESULT_ENTRIES, *([EXPORT] if export else []))
    refuse_inputs_within(out, (*entries, WORK), paths)
    refuse_existing(out, entries, overwrite=overwrite)
    chosen_topics(topics)  # These two refuse a mistake before any work.
    if export:
        Exporter(out / EXPORT, export)
    labelling = settings if chosen_model(settings) else settings.model_copy(update={"model": ACCURATE})
    with _work_in(out, _fingerprint(paths, labelling, reading)) as ledger:
        refuse_existing(out, entries, overwrite=overwrite)  # Another job may have finished meanwhile.
        _survey(paths, labelling, ledger, report, workers, reading)
        hindsight = Hindsight(ledger)
        with progress_bar("Looking back and ahead") as show:
            hindsight.prepare(lambda done: show(done, STEPS * ledger.sweep_count()))
        refinement = MapRefinement(ledger, hindsight, labelling, export and export.lower().lstrip("."))
        writing: dict[str, Any] = {"report": report, "export": export, "topics": topics, "workers": workers}
        return run(paths, out, settings, overwrite=overwrite, refinement=refinement, **writing, **reading)


@contextmanager
def _work_in(out: Path, identity: str) -> Iterator[Ledger]:
    """The ledger in `out`, for one job at a time. It is deleted after a success, or if it holds nothing."""
    is_new = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error
    is_needed = True
    try:
        with exclusive(out), ExitStack() as at_the_end:
            at_the_end.callback(lambda: None if is_needed else shutil.rmtree(out / WORK))
            ledger = at_the_end.enter_context(open_ledger(out / WORK, identity))
            try:
                yield ledger
            except InputError:
                is_needed = ledger.sweep_count() > 0
                raise
            is_needed = False
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()


def _survey(
    paths: Sequence[Path],
    settings: Settings,
    ledger: Ledger,
    report: Callable[[int], Report] | None,
    workers: int,
    reading: dict[str, Any],
) -> None:
    with (
        open_recording(paths, base_frame=settings.base_frame, every_lidar=True, **reading) as recording,
        progress_bar("Labelling sweeps") as show,
    ):
        if report:
            report(recording.sweep_count)  # It refuses sweeps that the recording does not have.
        if done := ledger.sweep_count():
            _log.info("Continuing an interrupted job, which had labelled %s sweeps.", f"{done:,}")
        precompile()
        survey(read_moments(recording, settings), settings, ledger, lambda n: show(n, recording.sweep_count), workers)


def _fingerprint(paths: Sequence[Path], settings: Settings, reading: dict[str, Any]) -> str:
    """A hash of all that the survey depends on. Files count by their names, sizes and times."""
    named = [Path(name).expanduser() for name in (settings.model, settings.sensor, settings.camera.model) if name]
    files = [*paths, *named, *(bundle.graph for bundle in bundles_of(chosen_model(settings)))]
    choices = settings.model_dump(mode="json", exclude={"inference": {"threads"}, "realism": True})
    options = {name: value for name, value in reading.items() if value is not None}
    text = json.dumps([__version__, choices, options, [fingerprint(file) for file in files if file.exists()]])
    return hashlib.sha256(text.encode()).hexdigest()
