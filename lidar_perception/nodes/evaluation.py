"""Scores of the live results, against ground truth with the same stamps."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time

from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import find_returns
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import cloud_columns, decode_cloud
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.output_folder import replacing
from lidar_perception.nodes import topics
from lidar_perception.nodes.definitions import EvaluationSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN, Status
from lidar_perception.nodes.inputs import Input, while_active
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.offline.evaluation.ranges import AboutLidar
from lidar_perception.offline.evaluation.scores import Scores, StixelAssignment

_INPUTS = {"points": topics.POINTS, "stixels": topics.STIXELS, "ground_truth": "ground_truth"}
_DEPTH = 30


class EvaluationNode(ManagedNode[EvaluationSettings]):
    """Scores results as they come. Scores add up from configuration on, and are written at each deactivation."""

    def __init__(self) -> None:
        super().__init__("evaluation_node", EvaluationSettings)

    def load(self) -> None:
        """Check where the scores will go, and set up the pairing of clouds by their stamps."""
        self._result = Path(self.settings.result).expanduser() if self.settings.result else None
        if self._result:
            _check_target(self._result, overwrite=self.settings.overwrite)
        try:
            from message_filters import SimpleFilter, TimeSynchronizer
        except ImportError as error:
            raise InputError("Evaluation needs message_filters. Install ros-$ROS_DISTRO-message-filters.") from error
        self._filters = [SimpleFilter() for _ in _INPUTS]
        self._synchroniser = TimeSynchronizer(self._filters, _DEPTH)
        self._synchroniser.registerCallback(self._score)
        self._scores = Scores()
        self._about_lidar = AboutLidar()
        self._received = dict.fromkeys(_INPUTS, 0)
        self._fault = ""
        find_returns(np.ones((1, 3), np.float32))  # Loads the compiler now, or the first clouds would wait for it.

    def start(self) -> None:
        """Subscribe to the results and the ground truth."""
        self.started.callback(self._conclude)
        self._inputs: dict[str, Input] = {}
        for role, name in _INPUTS.items():
            search = self.settings.input.find_topics and role == "ground_truth"
            self._inputs[role] = Input(self, name, [CLOUD], partial(self._receive, role), depth=_DEPTH, search=search)
        while_active(self, *self._inputs.values())

    def statuses(self) -> Iterator[Status]:
        """The scores so far, with an error if an input is silent."""
        summary = self._scores.summary()
        values = {"sweeps": summary["sweeps"], "miou": summary["miou"]}
        values |= {f"iou_{name}": iou for name, iou in summary["iou"].items()}
        values |= {f"stixel_{name}": figure for name, figure in (summary["stixels"] or {}).items()}
        silent = [each for each in self._inputs.values() if each.silent_s > self.settings.input.stale_after_s]
        if silent:
            yield Status("scores", ERROR, " ".join(each.silence() for each in silent), values)
        elif self._fault or not summary["sweeps"]:
            yield Status("scores", WARN, self._fault or "No result has met ground truth of the same stamp.", values)
        else:
            yield Status("scores", OK, "Scoring.", values)

    def _receive(self, role: str, entry: Entry) -> None:
        """Hand a cloud to the synchroniser, which calls `_score` once all three of a stamp are there."""
        cloud = entry.message()
        index = list(_INPUTS).index(role)
        self._received[role] += 1
        queue = self._synchroniser.queues[index]
        if len(queue) >= _DEPTH:  # Left to itself, it drops the lowest stamp: after a jump back, each new message.
            del queue[next(iter(queue))]
        stamp = Time(sec=cloud.header.stamp.sec, nanosec=cloud.header.stamp.nanosec)
        self._filters[index].signalMessage(SimpleNamespace(header=SimpleNamespace(stamp=stamp), cloud=cloud))

    def _score(self, points: Any, stixels: Any, ground_truth: Any) -> None:
        try:
            result = decode_cloud(points.cloud)
            truth = decode_cloud(ground_truth.cloud)
            if result.label is None:
                topic = self._inputs["points"].topic
                raise InputError(f"The clouds on {topic} have no label. Pass perception_node's output.")
            assignment = StixelAssignment.from_clouds(cloud_columns(points.cloud), cloud_columns(stixels.cloud))
            true_label = np.zeros(len(truth), np.uint8) if truth.label is None else truth.label
            xyz, centred = self._about_lidar(result, assignment)
            self._scores.add(xyz, result.label, true_label, centred)
        except Exception as error:  # The synchroniser would keep its lock.
            self._fault = self.log.fault("Skipped a sweep.", error)
            return
        self._fault = ""
        if truth.label is None:
            topic = self._inputs["ground_truth"].topic
            self._fault = f"The clouds on {topic} have no label, so only Stixel geometry is scored."
            self.log.warning(self._fault)

    def _conclude(self) -> None:
        """Log the scores, and write them if a file is named."""
        summary = self._scores.summary() | {"received": self._received}
        miou = "no mIoU" if summary["miou"] is None else f"mIoU {summary['miou']:.1f}"
        self.log.info(f"Scored {summary['sweeps']} of {self._received['ground_truth']} sweeps: {miou}.")
        if not self._result:
            return
        if not summary["sweeps"]:
            raise InputError(
                f"No result met ground truth of the same stamp and size, so {self._result} was not written. "
                "Check that both come from the same recording."
            )
        try:
            with replacing(self._result) as scratch:
                scratch.write_text(json.dumps(summary, indent=2) + "\n")
        except OSError as error:
            raise InputError(f"Cannot write {self._result}: {error.strerror}. Choose another result.") from error
        self.log.info(f"Wrote {self._result}.")


def _check_target(path: Path, *, overwrite: bool) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write the result {path}. Name a file in a folder that exists and is writable.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another result, or set overwrite:=true.")
