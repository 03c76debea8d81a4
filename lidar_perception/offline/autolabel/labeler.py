"""The autolabeler's way of a sweep: odometry, deskew, cameras or teacher, votes, spreading, boxes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import UnknownMotionError, pose_after
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.boxes import label_from_boxes, read_boxes
from lidar_perception.offline.autolabel.camera_model import open_model
from lidar_perception.offline.autolabel.spreading import spread
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.teacher import Teacher, TeacherModel
from lidar_perception.offline.autolabel.things import view_labels
from lidar_perception.offline.autolabel.voting import Labelled, voted
from lidar_perception.offline.autolabel.workspace import Seen, Workspace
from lidar_perception.stages.body import BodyFinder
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.transfer import CameraLabels, LabelTransfer
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.odometry import LidarOdometry
from lidar_perception.stages.range_image import RangeImageBuilder


class Labeler:
    """Iterate once. Sweeps that nothing labels are left out, and counted in `skipped`."""

    def __init__(self, task: Task, recording: Recording, workspace: Workspace, on_sweep: Callable[[], None]) -> None:
        self._task, self._recording, self._workspace, self._on_sweep = task, recording, workspace, on_sweep
        self._motion = recording.motion  # With the latest sweep's estimate, if it needed one.
        self._boxes = read_boxes(task.boxes) if task.boxes else {}
        if isinstance(model := task.model, TeacherModel):
            self._teacher: Teacher | None = Teacher(model, task.settings, recording.motion)
            self._rig = None
        else:
            self._teacher, self._rig = None, attach_cameras(recording, task.settings.camera)
            self._transfer = LabelTransfer(partial(open_model, model, task.settings))
        if not (self._rig or self._teacher or task.boxes):
            cause = "has no camera images" if task.settings.camera.enabled else "is read with camera.enabled off"
            raise InputError(f"{task.recording} {cause}. Pass --teacher or --boxes, or use a camera with camera_info.")
        camera_count = len(self._rig.cameras) if self._rig else 0
        self.report = task.report(workspace.folder, recording.sweep_count, camera_count) if task.report else None
        self.skipped: Counter[str] = Counter()
        self.warnings: Counter[str] = Counter()
        self.cameras: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def __iter__(self) -> Iterator[Labelled]:
        options = self._task.options
        for elected in voted(self._seen_sweeps(), options.vote_sweeps):
            spreads = self._rig and options.vote_sweeps and options.spread_m
            one = spread(elected, options.spread_m, options.min_confidence) if spreads else elected
            sure = one.sweep.valid & (one.label > 0) & (one.confidence >= options.min_confidence)
            boxed = label_from_boxes(replace(one.sweep, xyz=one.xyz), self._boxes)
            label = np.where(boxed > 0, boxed, one.label * sure)
            yield replace(one, label=label, confidence=np.where(boxed > 0, np.float32(1), one.confidence * sure))

    def _seen_sweeps(self) -> Iterator[Labelled]:
        recording, pose, stretch, previous, kept = self._recording, np.eye(4), 0, None, 0
        memories = PerLidar(lambda: (LidarOdometry(), RangeImageBuilder(), BodyFinder()))
        for number, whole in enumerate(recording.sweeps()):
            odometry, range_images, bodies = memories.of(whole)
            tracked = odometry.track(whole, recording.motion, self._task.settings)
            self._motion = tracked.motion
            body = bodies.find(
                whole, range_images.viewpoints(whole, self._motion), self._motion, self._task.settings.body
            )
            sweep = body.rest
            self.warnings.update(filter(None, (*sweep.warnings, tracked.warning)))
            deskewed = deskew(sweep, self._motion, self._task.settings.deskew)
            if deskewed.reason and sweep.time_s is not None:
                self.warnings[f"Not corrected for motion: {deskewed.reason}."] += 1
            step = self._step(previous, sweep) if previous else np.eye(4)
            pose, stretch, previous = (pose, stretch + 1, sweep) if step is None else (pose @ step, stretch, sweep)
            seen = self._workspace.load(number) or self._look(number, sweep, deskewed.xyz)
            odometry.note_labels(whole, np.where(seen.label > 0, seen.label, np.uint8(Label.ANYTHING)))
            if self._accept(sweep, seen):
                kept += 1
                found = body.put_back(deskewed.xyz), seen.label, seen.confidence
                yield Labelled(number, sweep, recording.received_ns, *found, pose, stretch)
            self._workspace.report_progress(number + 1, recording.sweep_count)
            self._on_sweep()
        if not kept:
            reasons = [reason for reason, _ in self.skipped.most_common(2)]
            if previous and (last := self._cameras(previous, deskewed.xyz)):  # Images on a later clock come last.
                reasons += [state.detail for state in last.states if state.state == "unusable"][:1]
            told = [reason for n, reason in enumerate(reasons) if not any(reason in other for other in reasons[:n])]
            raise InputError(f"No sweep of {self._task.recording} could be labelled. {' '.join(told)}")

    def _step(self, previous: Sweep, sweep: Sweep) -> Doubles | None:
        try:
            return pose_after(self._motion, previous, sweep)
        except UnknownMotionError as error:
            if (self._rig or self._teacher) and self._task.options.vote_sweeps:
                self.warnings[f"No votes pass between two sweeps: {error}."] += 1
            return None

    def _cameras(self, sweep: Sweep, xyz: Floats) -> CameraLabels | None:
        if not self._rig or not sweep.valid.any():
            return None
        motion, limit_deg = self._motion, self._task.options.max_heading_deg
        return self._transfer(sweep, xyz, self._rig, motion, self._task.settings, max_heading_deg=limit_deg)

    def _look(self, number: int, sweep: Sweep, xyz: Floats) -> Seen:
        if self._teacher:
            seen = self._teacher.look(sweep)
        elif found := self._cameras(sweep, xyz):
            if found.views:
                self._workspace.note_images()
            if self.report:
                self.report.add_views(number, xyz, found.views)
            seen = Seen(
                *found.merged(partial(view_labels, xyz=xyz)),
                [[one.name, one.state, one.detail] for one in found.states],
            )
        else:
            return Seen(np.zeros(len(sweep), np.uint8), np.zeros(len(sweep), np.float32), [])
        self._workspace.save(number, seen)
        return seen

    def _accept(self, sweep: Sweep, seen: Seen) -> bool:
        details = [detail for _, _, detail in seen.cameras if detail]
        for name, state, _ in seen.cameras:
            self.cameras[name][state] += 1
        looked = sweep.valid.any() if self._teacher else any(state == "ok" for _, state, _ in seen.cameras)
        if looked or sweep.stamp_ns in self._boxes:
            self.warnings.update(details)
            return True
        if self._task.boxes:
            details.append(f"{self._task.boxes.name} has no box whose stamp_ns is the sweep's header stamp.")
        self.skipped[" ".join(details) if sweep.valid.any() else "The cloud has no returns."] += 1
        return False
