"""One recording from start to finish. This is what runs in the caller, in a local process or on Ray."""

import json
import logging
import shutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.output_folder import exclusive, output_folder, refuse_existing
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.autolabel.camera_model import ModelError
from lidar_perception.offline.autolabel.labeler import Labeler
from lidar_perception.offline.autolabel.origins import provenance
from lidar_perception.offline.autolabel.summary import Summary
from lidar_perception.offline.autolabel.task import BAG, KITTI, REPORT, RESULT_ENTRIES, SUMMARY, Outcome, Task
from lidar_perception.offline.autolabel.workspace import Workspace, checkpoint_folder, used_images
from lidar_perception.offline.autolabel.writers import CloudWriter, KittiWriter

_log = logging.getLogger(__name__)


class CancelledError(BaseException):
    """Carries the caller's own exception past the handling of a recording's faults."""


def label_recording(task: Task, on_sweep: Callable[[], None] = lambda: None) -> Outcome:
    """Label a task's recording. Any fault becomes its outcome, so that it does not stop the other recordings."""
    try:
        with exclusive(task.folder):
            return _label_unless_done(task, on_sweep)
    except (InputError, ModelError) as error:
        return task.failed(str(error))
    except OSError as error:
        return task.failed(
            f"Cannot use {error.filename or task.folder}: {error.strerror}. Check path, rights and space."
        )
    except Exception as error:
        _log.exception("Labelling %s failed unexpectedly.", task.recording)
        return task.failed(f"{type(error).__name__}: {error}. This is a fault of lidar_perception; please report it.")
    finally:
        with suppress(OSError):
            task.folder.rmdir()  # Only if nothing was written.


def _label_unless_done(task: Task, on_sweep: Callable[[], None]) -> Outcome:
    """The outcome of an earlier run of the same task, or else that of labelling now."""
    fingerprint = task.fingerprint()
    earlier = None if task.overwrite else _earlier_summary(task)
    if earlier:
        if earlier.get("fingerprint") != fingerprint:
            raise InputError(
                f"{task.folder} holds a result of other input or settings. Choose another --out, or pass --overwrite."
            )
        return Outcome(task.recording, task.folder, "already done", summary=earlier)
    # A worker that was killed while it moved its result into place leaves some entries beside its workspace.
    overwrite = task.overwrite or checkpoint_folder(task.workspace, fingerprint).is_dir()
    refuse_existing(task.folder, RESULT_ENTRIES, overwrite=overwrite)
    try:
        summary = _label(task, fingerprint, overwrite, on_sweep)
    except InputError:
        if not used_images(task.workspace):
            shutil.rmtree(task.workspace, ignore_errors=True)
        raise
    shutil.rmtree(task.workspace)
    return Outcome(task.recording, task.folder, "labelled", summary=summary)


def _earlier_summary(task: Task) -> dict[str, Any] | None:
    """The summary of a complete result in the task's folder, if there is one."""
    if not (task.folder / BAG).is_dir():
        return None
    try:
        return dict(json.loads((task.folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _label(task: Task, fingerprint: str, overwrite: bool, on_sweep: Callable[[], None]) -> dict[str, Any]:
    """Write the task's result, and return its summary."""
    with (
        open_recording(
            task.recording,
            lidar_topic=task.options.lidar_topic or None,
            base_frame=task.settings.base_frame,
            odom_topic=task.options.odom_topic or None,
            units=task.options.units or None,
            bin_width=task.options.bin_width or None,
        ) as recording,
        output_folder(task.folder, RESULT_ENTRIES, overwrite=overwrite, inputs=[task.recording]) as folder,
    ):
        labeler = Labeler(task, recording, Workspace(task.workspace, fingerprint), on_sweep)
        figures = Summary()
        report = labeler.report
        with BagWriter(folder / BAG) as bag:
            consumers = [CloudWriter(bag, recording.motion).write, figures.add]
            if report:
                consumers.append(report.add)
            if task.options.semantic_kitti:
                consumers.append(KittiWriter(folder / KITTI).write)
            for one in labeler:
                for consume in consumers:
                    consume(one)
            origins = provenance(task, recording)
            bag.record_provenance(origins)
        if task.options.semantic_kitti:
            origins.write_into(folder / KITTI / "sequences" / "00")
        summary = figures.content(task, recording, labeler)
        summary |= {"calibration": labeler.verdicts.content(), "fingerprint": fingerprint}
        if report:
            report.write(folder / REPORT, summary)
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary
