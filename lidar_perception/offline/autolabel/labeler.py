"""The autolabeler's way of a sweep: preprocessing, cameras or a teacher, votes, spreading and boxes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import UnknownMotionError, pose_after
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.boxes import label_from_boxes, read_boxes
from lidar_perception.offline.autolabel.camera_model import open_model
from lidar_perception.offline.autolabel.reporting import Report
from lidar_perception.offline.autolabel.spreading import spread
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.teacher import Teacher, TeacherModel
from lidar_perception.offline.autolabel.things import view_labels
from lidar_perception.offline.autolabel.voting import Labelled, voted
from lidar_perception.offline.autolabel.workspace import Seen, Workspace
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.transfer import CameraLabels, LabelTransfer
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor


class Labeler:
    """The labelled sweeps of one recording, to be iterated once.

    Sweeps that nothing labels are left out, and counted by their reason in `skipped`. `cameras` counts each camera's
    states, and `on_sweep` is called after every sweep that was read.
    """

    def __init__(self, task: Task, recording: Recording, workspace: Workspace, on_sweep: Callable[[], None]) -> None:
        self._task = task
        self._recording = recording
        self._workspace = workspace
        self._on_sweep = on_sweep
        self._boxes = read_boxes(task.boxes) if task.boxes else {}
        self._teacher: Teacher | None = None
        self._rig: CameraRig | None = None
        if isinstance(task.model, TeacherModel):
            self._teacher = Teacher(task.model, task.settings)
        else:
            self._rig = attach_cameras(recording, task.settings.camera)
            self._transfer = LabelTransfer(partial(open_model, task.model, task.settings))
        if not (self._rig or self._teacher or task.boxes):
            cause = "has no camera images" if task.settings.camera.enabled else "is read with camera.enabled off"
            raise InputError(f"{task.recording} {cause}. Pass --teacher or --boxes, or use a camera with camera_info.")
        self.report: Report | None = None
        if task.report:
            camera_count = len(self._rig.cameras) if self._rig else 0
            self.report = task.report(workspace.folder, recording.sweep_count, camera_count)
        self.skipped: Counter[str] = Counter()
        self.warnings: Counter[str] = Counter()
        self.cameras: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def __iter__(self) -> Iterator[Labelled]:
        options = self._task.options
        for one in voted(self._seen_sweeps(), options.vote_sweeps):
            if self._rig and options.vote_sweeps and options.spread_m:
                one = spread(one, options.spread_m, options.min_confidence)
            yield self._with_boxes(_confident_part(one, options.min_confidence))

    def _seen_sweeps(self) -> Iterator[Labelled]:
        """The sweeps with the labels that the cameras or the teacher give each by itself."""
        recording = self._recording
        preprocessor = Preprocessor(self._task.settings)
        pose = np.eye(4)
        stretch = 0
        previous = None
        kept = 0
        for number, sweep in enumerate(recording.sweeps()):
            prepared = preprocessor.prepare(sweep, recording.motion)
            self._note_warnings(prepared)
            step = self._step(previous, prepared) if previous else np.eye(4)
            if step is None:
                stretch += 1
            else:
                pose = pose @ step
            previous = prepared
            seen = self._workspace.load(number) or self._look(number, prepared)
            preprocessor.note_labels(prepared, np.where(seen.label > 0, seen.label, np.uint8(Label.ANYTHING)))
            if self._accept(prepared.sweep, seen):
                kept += 1
                xyz = prepared.xyz_with_body()
                yield Labelled(
                    number, prepared.sweep, recording.received_ns, xyz, seen.label, seen.confidence, pose, stretch
                )
            self._workspace.report_progress(number + 1, recording.sweep_count)
            self._on_sweep()
        if not kept:
            raise InputError(f"No sweep of {self._task.recording} could be labelled. {self._why_none(previous)}")

    def _note_warnings(self, prepared: PreparedSweep) -> None:
        """Count what was doubtful about a sweep or its motion. Its range image is of no concern to a camera."""
        self.warnings.update(filter(None, (*prepared.sweep.warnings, prepared.tracked.warning)))
        if prepared.deskewed.reason and prepared.sweep.time_s is not None:
            self.warnings[f"Not corrected for motion: {prepared.deskewed.reason}."] += 1

    def _step(self, previous: PreparedSweep, prepared: PreparedSweep) -> Doubles | None:
        """The LiDAR's pose in its frame of the sweep before, or None if the motion is unknown."""
        try:
            return pose_after(prepared.motion, previous.sweep, prepared.sweep)
        except UnknownMotionError as error:
            if (self._rig or self._teacher) and self._task.options.vote_sweeps:
                self.warnings[f"No votes pass between two sweeps: {error}."] += 1
            return None

    def _look(self, number: int, prepared: PreparedSweep) -> Seen:
        """What the teacher or the cameras make of a sweep. It is saved, so that a resumed job need not look again."""
        if self._teacher:
            seen = self._teacher.look(prepared)
        elif found := self._camera_labels(prepared):
            if found.views:
                self._workspace.note_images()
            if self.report:
                self.report.add_views(number, prepared.xyz, found.views)
            label, confidence = found.merged(partial(view_labels, xyz=prepared.xyz))
            seen = Seen(label, confidence, [[one.name, one.state, one.detail] for one in found.states])
        else:
            points = len(prepared.sweep)
            return Seen(np.zeros(points, np.uint8), np.zeros(points, np.float32), [])
        self._workspace.save(number, seen)
        return seen

    def _camera_labels(self, prepared: PreparedSweep) -> CameraLabels | None:
        """The cameras' views of a sweep, or None without a camera or a return."""
        if not self._rig or not prepared.sweep.valid.any():
            return None
        limit_deg = self._task.options.max_heading_deg
        return self._transfer(
            prepared.sweep, prepared.xyz, self._rig, prepared.motion, prepared.settings, max_heading_deg=limit_deg
        )

    def _accept(self, sweep: Sweep, seen: Seen) -> bool:
        """Whether anything labelled this sweep. Either way, its cameras' states and their details are counted."""
        details = [detail for _, _, detail in seen.cameras if detail]
        for name, state, _ in seen.cameras:
            self.cameras[name][state] += 1
        looked = sweep.valid.any() if self._teacher else any(state == "ok" for _, state, _ in seen.cameras)
        if looked or sweep.stamp_ns in self._boxes:
            self.warnings.update(details)
            return True
        if self._task.boxes:
            details.append(f"{self._task.boxes.name} has no box whose stamp_ns is the sweep's header stamp.")
        reason = " ".join(details) if sweep.valid.any() else "The cloud has no returns."
        self.skipped[reason] += 1
        return False

    def _with_boxes(self, one: Labelled) -> Labelled:
        """The sweep in which the points inside a box have that box's class, at full confidence."""
        boxed = label_from_boxes(replace(one.sweep, xyz=one.xyz), self._boxes)
        label = np.where(boxed > 0, boxed, one.label)
        confidence = np.where(boxed > 0, np.float32(1), one.confidence)
        return replace(one, label=label, confidence=confidence)

    def _why_none(self, last: PreparedSweep | None) -> str:
        """The commonest reasons for which sweeps were skipped, each said once."""
        reasons = [reason for reason, _ in self.skipped.most_common(2)]
        found = self._camera_labels(last) if last else None
        if found:  # Images on a later clock come after every sweep, so only a second look shows them.
            reasons += [state.detail for state in found.states if state.state == "unusable"][:1]
        new = [reason for n, reason in enumerate(reasons) if not any(reason in earlier for earlier in reasons[:n])]
        return " ".join(new)


def _confident_part(one: Labelled, least_confidence: float) -> Labelled:
    """The sweep in which no-returns and less confident points are unlabelled."""
    sure = one.sweep.valid & (one.label > 0) & (one.confidence >= least_confidence)
    return replace(one, label=one.label * sure, confidence=one.confidence * sure)
