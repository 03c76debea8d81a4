"""The teacher's labels as `map` gives them, refined by the whole drive."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from lidar_perception.core.classes import Label
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.workspace import Seen
from lidar_perception.offline.mapping.hindsight import Hindsight
from lidar_perception.offline.mapping.ledger import open_ledger
from lidar_perception.offline.mapping.survey import survey
from lidar_perception.offline.moments import moments


class MapTeacher:
    """Maps a task's recording in a work folder when it is first asked, and then labels its sweeps. Close it.

    While it maps, `on_progress` gets the number of sweeps that the network has labelled.
    """

    def __init__(self, task: Task, folder: Path, on_progress: Callable[[int], None]) -> None:
        self._task = task
        self._folder = folder
        self._on_progress = on_progress
        self._open = ExitStack()
        self._hindsight: Hindsight | None = None

    def look(self, number: int, sweep: Sweep) -> Seen:
        """The labels of the recording's sweep of that number. A mover of no known class stays unlabelled."""
        self._hindsight = self._hindsight or self._mapped()
        refined = self._hindsight.refined_for(number, sweep)
        label = refined.sweep.kinds[refined.label]
        is_named = refined.label != Label.DYNAMIC_OBSTACLE
        return Seen(label * is_named, refined.confidence * is_named, [])

    def close(self) -> None:
        """Close the work file."""
        self._open.close()

    def _mapped(self) -> Hindsight:
        options = self._task.options
        settings = _mapping_settings(self._task)
        identity = settings.model_dump_json(exclude={"inference": {"threads"}, "model": True})
        ledger = self._open.enter_context(open_ledger(self._folder, identity))
        with open_recording(
            self._task.recording,
            lidar_topic=options.lidar_topic or None,
            base_frame=settings.base_frame,
            odom_topic=options.odom_topic or None,
            units=options.units or None,
            bin_width=options.bin_width or None,
        ) as recording:
            survey(moments(recording, None), settings, ledger, self._on_progress)
        hindsight = Hindsight(ledger)
        hindsight.prepare(lambda _: self._on_progress(ledger.sweep_count()))
        return hindsight


def _mapping_settings(task: Task) -> Settings:
    """The task's settings with the teacher as the model, which never answers with a parent class out of caution."""
    settings = task.settings
    changes = {
        "model": task.model.path,
        "segmentation": settings.segmentation.model_copy(update={"caution": 0.0}),
        "map": settings.map.model_copy(update={"enabled": True}),
    }
    return settings.model_copy(update=changes)
