"""Sweeps as the object stage gets them, each with its truth, and the same as a sparser sensor would see them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import inverse
from lidar_perception.core.progress import track
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.autolabel.box_table import BoxTable, sweep_period_ns
from lidar_perception.offline.autolabel.boxes import Box, label_from_boxes
from lidar_perception.offline.training.objects.recipe import DataSet
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result
from lidar_perception.stages.objects.ballot import STATIC, ballot_of
from lidar_perception.stages.objects.view import View

FARTHEST_BOXED_M = 45.0
_BOX_MARGIN_M = 0.2  # Boxes are drawn by eye, and what sticks out must not be learned as nothing.


class Lesson(NamedTuple):
    """One sweep. `truth` is each point's true label where it is `known`, and `row` is that of its beam."""

    view: View
    sweep: Sweep
    truth: Bytes
    known: Bools
    row: Array
    boxes: list[Box] | None


def lessons_of(path: Path, data_set: DataSet, settings: Settings) -> Iterator[Lesson]:
    """Take a recording through the pipeline, and yield a lesson for each sweep."""
    box_file = path.with_name(f"{path.name}.boxes.csv")
    with open_recording(path) as recording, Pipeline(settings) as pipeline:
        table = BoxTable(box_file, sweep_period_ns(recording)) if box_file.exists() else None
        previous = None
        for sweep in track(recording.sweeps(), path.name, recording.sweep_count):
            if table is None and sweep.label is None:
                raise InputError(f"{path} has no labels. Put its boxes into {box_file}, or leave it out of the recipe.")
            result = pipeline.process(sweep, recording.motion)
            unknown = np.zeros(len(sweep), np.bool_)
            labels = result.label, result.confidence, result.classes
            pose = _pose_since(previous, result, recording.motion) if previous else None
            view = View(sweep.stamp_ns, result.obstacles, *labels, unknown, unknown, pose, result.deskew_mode)
            row = result.image.pixel // result.image.point.shape[1]
            yield lesson_of(view, sweep, row, table.at(sweep.stamp_ns) if table else None, data_set)
            previous = result


def lesson_of(view: View, sweep: Sweep, row: Array, boxes: list[Box] | None, data_set: DataSet) -> Lesson:
    """A sweep's lesson, from its boxes or else from its own labels."""
    if boxes is None:
        truth = np.asarray(sweep.label, np.uint8)
        return Lesson(view, sweep, truth, truth > 0, row, None)
    wider = [box._replace(length=box.length + _BOX_MARGIN_M, width=box.width + _BOX_MARGIN_M) for box in boxes]
    truth = label_from_boxes(sweep, {sweep.stamp_ns: wider})
    is_covered = is_boxed(sweep.xyz, data_set)
    if not data_set.complete:
        is_covered &= ballot_of(view.classes).group_of_label[view.label] == STATIC
    return Lesson(view, sweep, truth, is_covered | (truth > 0), row, boxes)


def is_boxed(xyz: Array, data_set: DataSet) -> Bools:
    """Whether each place lies where a data set has boxes."""
    x, y = xyz[:, 0], xyz[:, 1]
    return np.asarray(
        (np.abs(np.degrees(np.arctan2(y, x))) <= data_set.boxed_deg) & (np.hypot(x, y) < FARTHEST_BOXED_M)
    )


def thinned(lesson: Lesson, stride: int, first: int) -> Lesson:
    """A lesson with only every `stride`th beam, from the row `first` on."""
    if stride == 1:
        return lesson
    obstacles = lesson.view.obstacles
    kept = lesson.row % stride == first
    sensor = Sensor(elevations_deg=tuple(obstacles.sensor.row_elevations_deg[first::stride]))
    distance_m = np.where(kept, obstacles.distance_m, np.float32(-1))
    obstacles = replace(obstacles, role=obstacles.role * kept, distance_m=distance_m, sensor=sensor)
    return lesson._replace(view=lesson.view._replace(obstacles=obstacles))


def _pose_since(previous: Result, result: Result, motion: Motion) -> Doubles | None:
    """A cloud's pose in the one before, or None if that is unknown."""
    if previous.odometry and result.odometry:
        return np.asarray(inverse(previous.odometry.pose) @ result.odometry.pose)
    with suppress(UnknownMotionError):
        return pose_after(motion, previous.sweep, result.sweep)
    return None
