"""The pipeline's verdict on each camera's calibration, for the commands that run no pipeline."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from statistics import mode
from typing import Any

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera import CameraLabels, CameraRig, CameraStage, CameraState
from lidar_perception.stages.camera.alignment import WINDOW_SWEEPS
from lidar_perception.stages.camera.transfer import View
from lidar_perception.stages.camera.verdict import Verdict, Verdicts
from lidar_perception.stages.fusion import FusionStage
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import SegmentationStage

# Takes a camera's description, and the deskewed points with its view of them, if it has one.
OnCamera = Callable[[dict[str, Any], tuple[Floats, View] | None], None]


class CameraJudge:
    """Judges cameras with the pipeline's own stages. LiLaNet loads only once a camera has a view."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._segmentation: SegmentationStage | None = None
        self._fusion = FusionStage(threads=1)

    def judge(self, prepared: PreparedSweep, found: CameraLabels) -> tuple[CameraState, ...]:
        """Each camera's state in the next sweep, with the verdict on it."""
        if not (found.views or found.empty_views):
            return tuple(state.unjudged() for state in found.states)
        try:
            self._segmentation = self._segmentation or SegmentationStage(self._settings)
            labels = self._segmentation.segment(prepared)
        except InputError as error:
            return tuple(replace(state, verdict=Verdict("unknown", str(error))) for state in found.states)
        labels = self._fusion.with_earlier_sweeps(prepared, labels)
        return self._fusion.with_cameras(prepared, labels, found).cameras

    def close(self) -> None:
        """Release the network."""
        if self._segmentation:
            self._segmentation.segmenter.close()


class CameraSurvey:
    """For `inspect`: how each camera serves the first sweeps of each LiDAR's frame."""

    def __init__(self, rig: CameraRig, settings: Settings) -> None:
        camera = settings.camera.model_copy(update={"check_calibration": True})
        self._settings = settings.model_copy(update={"camera": camera})
        self._rig = rig
        self._cameras = CameraStage(self._settings)
        self._judge = CameraJudge(self._settings)
        self._states = defaultdict[str, list[tuple[CameraState, ...]]](list)
        self._latest_views: dict[tuple[str, str], tuple[Floats, View]] = {}

    def add(self, prepared: PreparedSweep) -> None:
        """Take the sweep that was just read, unless enough of its frame have been seen."""
        frame_id = prepared.sweep.frame_id
        if len(self._states[frame_id]) >= WINDOW_SWEEPS:
            return
        prepared = replace(prepared, settings=self._settings)
        found = self._cameras.look(prepared, self._rig)
        if found is None:
            return
        self._states[frame_id].append(self._judge.judge(prepared, found))
        for view in (*found.views, *found.empty_views):
            self._latest_views[frame_id, view.name] = prepared.xyz, view

    def describe(self, frame_id: str, on_camera: OnCamera | None = None) -> list[dict[str, Any]]:
        """A description of each camera: its usual state, and the verdict on its calibration."""
        states = [state for of_sweep in self._states[frame_id] for state in of_sweep]
        verdicts = Verdicts()
        for state in states:
            verdicts.add(state.name, state.verdict)
        cameras = []
        for verdict in verdicts.content():
            camera = _described(verdict, [state for state in states if state.name == verdict["name"]])
            cameras.append(camera)
            if on_camera:
                on_camera(camera, self._latest_views.get((frame_id, camera["name"])))
        return cameras

    def close(self) -> None:
        """Release the networks."""
        self._judge.close()
        self._cameras.close()


def _described(verdict: dict[str, Any], states: list[CameraState]) -> dict[str, Any]:
    """A camera's verdict, with its commonest state. `message` has both, and `verdict` the verdict's words alone."""
    described = verdict | {"verdict": verdict["message"]}
    if verdict["calibration"] == "wrong":
        return described | {"state": "miscalibrated"}
    latest_first = states[::-1]
    usual = mode(state.state for state in latest_first)
    state = next(state for state in latest_first if state.state == usual)
    served = state.detail or f"{state.name} is ready, {round(state.offset_ms or 0):+} ms from the LiDAR."
    is_said = served.removeprefix(f"Camera {state.name}: ") in verdict["message"]
    return described | {"state": usual, "message": verdict["message"] if is_said else f"{served} {verdict['message']}"}
