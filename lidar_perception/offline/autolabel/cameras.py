"""What a recording's cameras say of each sweep, and whether their calibration can be trusted."""

from dataclasses import replace
from functools import partial

from lidar_perception.core.settings import Settings
from lidar_perception.offline.autolabel.camera_model import CameraModel, open_model
from lidar_perception.offline.autolabel.things import view_labels
from lidar_perception.offline.autolabel.workspace import Seen
from lidar_perception.offline.camera_check import CameraJudge
from lidar_perception.stages.camera import CameraLabels, CameraRig, CameraStage
from lidar_perception.stages.camera.transfer import LabelTransfer
from lidar_perception.stages.camera.verdict import Verdict
from lidar_perception.stages.preprocess import PreparedSweep


class Cameras:
    """Labels sweeps through a rig's images. Calibration is judged with the model of `run`, whichever one labels."""

    def __init__(self, rig: CameraRig, model: CameraModel, settings: Settings, max_heading_deg: float) -> None:
        self.rig = rig
        self._max_heading_deg = max_heading_deg
        self._transfer = LabelTransfer(partial(open_model, model, settings))
        self._judge = CameraJudge(settings) if settings.camera.check_calibration else None
        self._as_in_run: CameraStage | None = None
        if self._judge and (model.strong or model.revision is not None):
            self._as_in_run = CameraStage(_with_shipped_model(settings))

    def look(self, prepared: PreparedSweep) -> CameraLabels:
        """Each camera's view of a sweep that has returns."""
        limit_deg = self._max_heading_deg
        return self._transfer(
            prepared.sweep, prepared.xyz, self.rig, prepared.motion, prepared.settings, max_heading_deg=limit_deg
        )

    def seen(self, prepared: PreparedSweep, found: CameraLabels) -> Seen:
        """The labels in these views of the next sweep, with the verdicts on the cameras."""
        own_labels = {view.name: view_labels(view, prepared.xyz) for view in found.views}
        label, confidence = found.merged(lambda view: own_labels[view.name])
        by_camera = {}
        if len(found.views) > 1:
            for view in found.views:
                by_camera[view.name] = replace(found, views=(view,)).merged(lambda view: own_labels[view.name])
        states = [[one.name, one.state, one.detail] for one in found.states]
        return Seen(label, confidence, states, by_camera, self._verdicts(prepared, found))

    def close(self) -> None:
        """Release the networks that judge. The one that labels is kept for the next recording."""
        for holder in (self._judge, self._as_in_run):
            if holder:
                holder.close()

    def _verdicts(self, prepared: PreparedSweep, found: CameraLabels) -> dict[str, Verdict]:
        if not self._judge:
            return {}
        if self._as_in_run:
            found = self._as_in_run.look(prepared, self.rig) or found
        return {state.name: state.verdict for state in self._judge.judge(prepared, found) if state.verdict}


def _with_shipped_model(settings: Settings) -> Settings:
    camera = settings.camera.model_copy(update={"model": ""})
    return settings.model_copy(update={"camera": camera})
