"""The autolabeler's way of a sweep: preprocessing, cameras or a teacher, votes, spreading and boxes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import UnknownMotionError, pose_after
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.box_table import BoxTable, sweep_period_ns
from lidar_perception.offline.autolabel.cameras import Cameras
from lidar_perception.offline.autolabel.map_teacher import MapTeacher
from lidar_perception.offline.autolabel.reporting import Report
from lidar_perception.offline.autolabel.screening import screened
from lidar_perception.offline.autolabel.spreading import spread
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.teacher import Teacher, TeacherModel
from lidar_perception.offline.autolabel.voting import Labelled, voted
from lidar_perception.offline.autolabel.workspace import Seen, Workspace
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.verdict import Verdict, Verdicts
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor

_NOT_JUDGED = Verdict("unknown", "The interrupted job that saw these sweeps did not check it.")
_UNCONFIRMED = "Its labels are used, but its calibration is not confirmed. Look at the pictures in report.html."


class Labeler:
    """The labelled sweeps of one recording, to be iterated once.

    Sweeps that nothing labels are left out, and counted by their reason in `skipped`. `cameras` counts each camera's
    states, and `verdicts` those on its calibration. `on_sweep` is called after every sweep that was read.
    """

    def __init__(self, task: Task, recording: Recording, workspace: Workspace, on_sweep: Callable[[], None]) -> None:
        self._task = task
        self._recording = recording
        self._workspace = workspace
        self._on_sweep = on_sweep
        self._boxes = BoxTable(task.boxes, sweep_period_ns(recording)) if task.boxes else None
        self._teacher: Teacher | MapTeacher | None = None
        self._cameras: Cameras | None = None
        self._sweeps_done = 0
        if isinstance(task.model, TeacherModel) and task.options.vote_sweeps:
            self._teacher = MapTeacher(task, workspace.folder, self._report_progress)
        elif isinstance(task.model, TeacherModel):
            self._teacher = Teacher(task.model, task.settings)
        elif rig := attach_cameras(recording, task.settings.camera):
            self._cameras = Cameras(rig, task.model, task.settings, task.options.max_heading_deg)
        if not (self._cameras or self._teacher or task.boxes):
            cause = "has no camera images" if task.settings.camera.enabled else "is read with camera.enabled off"
            raise InputError(f"{task.recording} {cause}. Pass --teacher or --boxes, or use a camera with camera_info.")
        self.report: Report | None = None
        if task.report:
            camera_count = len(self._cameras.rig.cameras) if self._cameras else 0
            self.report = task.report(workspace.folder, recording.sweep_count, camera_count)
        self.skipped: Counter[str] = Counter()
        self.warnings: Counter[str] = Counter()
        self.cameras: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.verdicts = Verdicts()
        self._latest: PreparedSweep | None = None

    def __iter__(self) -> Iterator[Labelled]:
        options = self._task.options
        for one in voted(self._seen_sweeps(), 0 if self._teacher else options.vote_sweeps):
            if self._cameras and options.vote_sweeps and options.spread_m:
                one = spread(one, options.spread_m, options.min_confidence)
            yield self._with_boxes(_confident_part(one, options.min_confidence))
        if self._boxes:
            self.warnings.update(self._boxes.warnings())

    def _seen_sweeps(self) -> Iterator[Labelled]:
        """The sweeps with the labels that the trusted cameras or the teacher give each by itself."""
        kept = 0
        sweeps = self._read_sweeps()
        try:
            for one, seen in screened(sweeps) if self._checks_cameras else sweeps:
                if self._accept(one.sweep, seen):
                    kept += 1
                    yield replace(one, label=seen.label, confidence=seen.confidence)
        finally:
            if self._cameras:
                self._cameras.close()
            if isinstance(self._teacher, MapTeacher):
                self._teacher.close()
        if not kept:
            raise InputError(f"No sweep of {self._task.recording} could be labelled. {self._why_none()}")
        for camera in self.verdicts.content():
            if camera["calibration"] == "unknown" and (used := self.cameras[camera["name"]]["ok"]):
                self.warnings[f"Camera {camera['name']}: {_UNCONFIRMED}"] = used

    @property
    def _checks_cameras(self) -> bool:
        return bool(self._cameras and self._task.settings.camera.check_calibration)

    def _read_sweeps(self) -> Iterator[tuple[Labelled, Seen]]:
        """Each sweep of the recording, with what was seen of it."""
        recording = self._recording
        preprocessor = Preprocessor(self._task.settings)
        pose = np.eye(4)
        stretch = 0
        for number, sweep in enumerate(recording.sweeps()):
            prepared = preprocessor.prepare(sweep, recording.motion)
            self._note_warnings(prepared)
            step = self._step(self._latest, prepared) if self._latest else np.eye(4)
            if step is None:
                stretch += 1
            else:
                pose = pose @ step
            self._latest = prepared
            seen = self._workspace.load(number) or self._look(number, prepared)
            preprocessor.note_labels(prepared, np.where(seen.label > 0, seen.label, np.uint8(Label.ANYTHING)))
            for name, _, _ in seen.cameras:
                self.verdicts.add(name, seen.verdicts.get(name, _NOT_JUDGED) if self._checks_cameras else None)
            points = prepared.xyz_with_body(), seen.label, seen.confidence
            yield Labelled(number, prepared.sweep, recording.received_ns, *points, pose, stretch), seen
            self._report_progress(number + 1)

    def _report_progress(self, sweeps: int) -> None:
        """Say how many sweeps are done. The teacher's map has gone through them all before the first is written."""
        self._sweeps_done = max(self._sweeps_done, sweeps)
        self._workspace.report_progress(self._sweeps_done, self._recording.sweep_count)
        self._on_sweep()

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
            if (self._cameras or self._teacher) and self._task.options.vote_sweeps:
                self.warnings[f"No votes pass between two sweeps: {error}."] += 1
            return None

    def _look(self, number: int, prepared: PreparedSweep) -> Seen:
        """What the teacher or the cameras make of a sweep. It is saved, so that a resumed job need not look again."""
        if isinstance(self._teacher, MapTeacher):
            seen = self._teacher.look(number, prepared.sweep)
        elif self._teacher:
            seen = self._teacher.look(prepared)
        elif self._cameras and prepared.sweep.valid.any():
            found = self._cameras.look(prepared)
            if found.views:
                self._workspace.note_images()
            if self.report:
                self.report.add_views(number, prepared.xyz, found.views)
            seen = self._cameras.seen(prepared, found)
        else:
            points = len(prepared.sweep)
            return Seen(np.zeros(points, np.uint8), np.zeros(points, np.float32), [])
        self._workspace.save(number, seen)
        return seen

    def _accept(self, sweep: Sweep, seen: Seen) -> bool:
        """Whether anything labelled this sweep. Either way, its cameras' states and their details are counted."""
        details = [detail for _, _, detail in seen.cameras if detail]
        for name, state, _ in seen.cameras:
            self.cameras[name][state] += 1
        looked = sweep.valid.any() if self._teacher else any(state == "ok" for _, state, _ in seen.cameras)
        if looked or (self._boxes and self._boxes.at(sweep.stamp_ns)):
            self.warnings.update(details)
            return True
        if self._task.boxes:
            details.append(f"{self._task.boxes.name} has no box whose stamp_ns is within half a sweep of the header's.")
        reason = " ".join(details) if sweep.valid.any() else "The cloud has no returns."
        self.skipped[reason] += 1
        return False

    def _with_boxes(self, one: Labelled) -> Labelled:
        """The sweep in which the points inside a box have that box's class, at full confidence."""
        if not self._boxes:
            return one
        boxed = self._boxes.label(replace(one.sweep, xyz=one.xyz))
        label = np.where(boxed > 0, boxed, one.label)
        confidence = np.where(boxed > 0, np.float32(1), one.confidence)
        return replace(one, label=label, confidence=confidence)

    def _why_none(self) -> str:
        """The commonest reasons for which sweeps were skipped, each said once."""
        reasons = [camera["message"] for camera in self.verdicts.content() if camera["calibration"] == "wrong"]
        reasons += [reason for reason, _ in self.skipped.most_common(2)]
        if self._cameras and self._latest and self._latest.sweep.valid.any():
            # Images on a later clock come after every sweep, so only a second look shows them.
            found = self._cameras.look(self._latest)
            reasons += [state.detail for state in found.states if state.state == "unusable"][:1]
        new = [reason for n, reason in enumerate(reasons) if not any(reason in earlier for earlier in reasons[:n])]
        return " ".join(new)


def _confident_part(one: Labelled, least_confidence: float) -> Labelled:
    """The sweep in which no-returns and less confident points are unlabelled."""
    sure = one.sweep.valid & (one.label > 0) & (one.confidence >= least_confidence)
    return replace(one, label=one.label * sure, confidence=one.confidence * sure)
