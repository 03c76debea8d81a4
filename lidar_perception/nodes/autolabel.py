"""The autolabeler as a node. It reads the recordings itself, so no sweep is lost for lack of time."""

import threading
from collections.abc import Iterator
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.nodes.definitions import AutolabelSettings
from lidar_perception.nodes.diagnostics import OK, Status
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.offline.autolabel.job import autolabel
from lidar_perception.report.autolabel import AutolabelReport


class _CancelledError(Exception):
    """The node was deactivated."""


class AutolabelNode(ManagedNode[AutolabelSettings]):
    """Labels recordings, and ends its process when done. Deactivation interrupts the job, and activation resumes it."""

    def __init__(self) -> None:
        super().__init__("autolabel_node", AutolabelSettings)

    def load(self) -> None:
        """Check that the job is described."""
        recordings = self.settings.recordings
        if not recordings or "" in recordings or not self.settings.out:
            raise InputError("Set the parameters `recordings` and `out`, as in -p recordings:=[drive] -p out:=labels.")

    def start(self) -> None:
        """Start or resume the job on a thread of its own."""
        self._sweeps = {"sweeps_done": 0, "sweeps": 0}
        self._cancelled = threading.Event()
        job = threading.Thread(target=self._work, name="autolabel")
        job.start()
        self.started.callback(job.join)
        self.started.callback(self._cancelled.set)

    def statuses(self) -> Iterator[Status]:
        """How many sweeps are done."""
        yield Status("job", OK, "Labelling.", self._sweeps)

    def _work(self) -> None:
        settings = self.settings
        try:
            outcomes = autolabel(
                [Path(recording).expanduser() for recording in settings.recordings],
                Path(settings.out).expanduser(),
                settings.autolabel,
                settings=settings.pipeline(),
                overwrite=settings.overwrite,
                workers=settings.workers,
                ray_address=settings.ray_address or None,
                progress=self._progress,
                report=AutolabelReport,
            )
        except _CancelledError:
            self.log.info("Interrupted. The same parameters resume the job.")
        except Exception as error:
            self.finish(error)
        else:
            for each in outcomes:
                detail = each.error or f"The result is in {each.folder}."
                self.log.info(f"{each.recording}: {each.status}. {detail}")
            failed = [each for each in outcomes if each.status == "failed"]
            if failed:
                cause = f"{len(failed)} of {len(outcomes)} recordings failed, the first with: {failed[0].error}"
                self.finish(InputError(cause))
            else:
                self.finish()

    def _progress(self, done: int, total: int) -> None:
        """Note how far the job has come. This is also where it is interrupted."""
        if self._cancelled.is_set():
            raise _CancelledError
        self._sweeps = {"sweeps_done": done, "sweeps": total}
