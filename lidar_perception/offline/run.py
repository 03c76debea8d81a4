"""A recording in; a bag of results, a summary and a report out."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from lidar_perception.core.assembly_line import AssemblyLine
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.inference.selection import log_left_out
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.export import Exporter
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.output_folder import output_folder
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.moments import Moment, moments
from lidar_perception.offline.provenance import labelling_models, models_in_summary, with_new_labels
from lidar_perception.offline.result_bag import chosen_topics, copy_transforms, write_result
from lidar_perception.offline.summary import Summaries
from lidar_perception.offline.timeline import TIMELINE, SweepRecord, TimelineWriter
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result, point_records
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.precompile import precompile
from lidar_perception.stages.schedule import sweeps_at_once

BAG = "bag"
REPORT = "report.html"
SUMMARY = "summary.json"
RESULT_ENTRIES = BAG, REPORT, TIMELINE, SUMMARY
EXPORT = "export"


class Report(Protocol):
    """A page about a run. The shell supplies one, from `lidar_perception.report`."""

    def add(self, result: Result, record: SweepRecord) -> None:
        """Take the next sweep's result, with its record in the timeline."""

    def write(self, path: Path, summary: dict[str, Any]) -> None:
        """Write the page, once all results are in."""


class Refinement(Protocol):
    """What `map` adds to a run: better results, and further `entries` in the folder."""

    entries: tuple[str, ...]
    settings: Settings  # Those under which its labels were made, which may name another model.

    def refined(self, result: Result) -> Result:
        """The result to store for the next sweep."""

    def write(self, folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
        """Write the entries once all results are in, and return the summary with what they add to it."""


def run(
    paths: Sequence[Path],
    out: Path,
    settings: Settings,
    *,
    lidar_topic: str | None = None,
    odom_topic: str | None = None,
    overwrite: bool = False,
    report: Callable[[int], Report] | None = None,
    units: str | None = None,
    bin_width: int | None = None,
    export: str | None = None,
    topics: str | None = None,
    workers: int = 0,
    show_progress: bool = True,
    refinement: Refinement | None = None,
) -> dict[str, Any]:
    """Process every sweep, and return what `summary.json` holds. `report` takes the number of sweeps.

    `workers` is how many sweeps are in work at once, which changes no result; 0 chooses by the cores.
    """
    stored = chosen_topics(topics)
    width = sweeps_at_once(settings, workers)
    entries: tuple[str, ...] = (EXPORT, *RESULT_ENTRIES) if export else RESULT_ENTRIES
    if refinement:
        entries = (*refinement.entries, *entries)
    with (
        open_recording(
            paths,
            lidar_topic=lidar_topic,
            base_frame=settings.base_frame,
            odom_topic=odom_topic,
            every_lidar=True,
            units=units,
            bin_width=bin_width,
        ) as recording,
        output_folder(out, entries, overwrite=overwrite, inputs=paths) as folder,
        Pipeline(settings) as pipeline,
    ):
        exporter = Exporter(folder / EXPORT, export) if export else None
        log_left_out(settings)
        precompile()
        cameras = attach_cameras(recording, settings.camera)
        models = labelling_models(refinement.settings if refinement else settings, cameras)
        sweeps = moments(recording, cameras)
        summary = Summaries(recording)
        page = report(recording.sweep_count) if report else None

        def process(moment: Moment) -> Result:
            call = partial(pipeline.process, moment.sweep, moment.motion, moment.cameras, lidar=moment.lidar)
            result = call()  # The first loads code, so a single sweep is timed on a second pass.
            return replace(result, timings_ms=call().timings_ms) if recording.sweep_count == 1 else result

        def store(moment: Moment, result: Result) -> None:
            if refinement:
                result = refinement.refined(result)
            summary.add(result, moment.lidar)
            write_result(bag, stored, result, moment.lidar, moment.received_ns)
            record = timeline.add(result, moment.lidar)
            if page:
                page.add(result, record)
            if exporter:
                exporter.write(point_records(result), moment.file, lidar=moment.lidar)

        with BagWriter(folder / BAG, compression_threads=width) as bag, closing(TimelineWriter(folder)) as timeline:
            bag.record_provenance(with_new_labels(paths, models))
            copy_transforms(recording, bag)
            if isinstance(recording, FileRecording):
                recording.on_link = lambda link, now_ns: bag.write(*link.as_message(now_ns))
            shown = track(sweeps, "Processing sweeps", recording.sweep_count) if show_progress else sweeps
            process_all(shown, process, store, width)
        content = summary.content(pipeline) | timeline.content() | {"topics": stored}
        content |= models_in_summary(models, settings)
        if refinement:
            content = refinement.write(folder, content)
        if page:
            page.write(folder / REPORT, content)
        (folder / SUMMARY).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    return content


def process_all(
    sweeps: Iterable[Moment], process: Callable[[Moment], Result], store: Callable[[Moment, Result], None], width: int
) -> None:
    """This thread reads, `width` others compute, and one more stores, in order."""

    def store_when_done(moment: Moment, result: Future[Result]) -> None:
        store(moment, result.result())

    unstored = deque[Future[None]]()
    with closing(AssemblyLine(width)) as line, ThreadPoolExecutor(1, "writer") as writer:
        for moment in sweeps:
            unstored.append(writer.submit(store_when_done, moment, line.submit(partial(process, moment))))
            if len(unstored) > width + 1:
                unstored.popleft().result()
        for each in unstored:
            each.result()
