"""The figures of a labelled recording, as `summary.json` holds them."""

from collections import Counter
from typing import Any

import numpy as np

from lidar_perception import __version__
from lidar_perception.core.classes import NAMES
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.labeler import Labeler
from lidar_perception.offline.autolabel.origins import left_out, provenance
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.teacher import TeacherModel
from lidar_perception.offline.autolabel.voting import Labelled

_MOST_REASONS = 50


class Summary:
    """Counts the labels of a recording's sweeps as they are written."""

    def __init__(self) -> None:
        self._labels = np.zeros(len(NAMES), np.int64)
        self._sweeps = 0
        self._returns = 0
        self._least_percent = 100.0
        self._most_percent = 0.0

    def add(self, one: Labelled) -> None:
        """Count a sweep with its final labels."""
        returns = int(one.sweep.valid.sum())
        percent = 100 * int(np.count_nonzero(one.label)) / max(returns, 1)
        self._labels += np.bincount(one.label, minlength=len(NAMES))
        self._sweeps += 1
        self._returns += returns
        self._least_percent = min(self._least_percent, percent)
        self._most_percent = max(self._most_percent, percent)

    def content(self, task: Task, recording: Recording, labeler: Labeler) -> dict[str, Any]:
        """The content of summary.json, once the labeler has given its last sweep."""
        labelled = int(self._labels[1:].sum())
        shares = {
            "mean": 100 * labelled / max(self._returns, 1),
            "least": self._least_percent,
            "most": self._most_percent,
        }
        unread = recording.sweep_count - self._sweeps - labeler.skipped.total()
        return {
            "format_version": 1,
            "version": __version__,
            "recording": str(task.recording),
            "camera_model": task.model.name if labeler.cameras else None,
            "teacher": task.model.name if isinstance(task.model, TeacherModel) else None,
            "models": [model.for_summary() for model in provenance(task, recording).models],
            "left_out": left_out(task.options, task.settings),
            "sweeps": recording.sweep_count,
            "labelled_sweeps": self._sweeps,
            "skipped": _counted(labeler.skipped + Counter({"The cloud could not be read.": unread})),
            "labelled_percent": {name: round(share, 2) for name, share in shares.items()},
            "class_percent": {
                NAMES[label]: round(100 * int(count) / labelled, 3)
                for label, count in enumerate(self._labels)
                if label and count
            },
            "cameras": {name: dict(states) for name, states in labeler.cameras.items()},
            "warnings": _counted(labeler.warnings + recording.warnings),
        }


def _counted(messages: Counter[str]) -> list[dict[str, Any]]:
    return [{"message": message, "count": count} for message, count in messages.most_common(_MOST_REASONS)]
