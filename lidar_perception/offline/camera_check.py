"""For `inspect`: how each camera serves a few sweeps, and whether its calibration fits the LiDAR."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera.alignment import Alignment
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.segmenter import BlindSegmenter, ImageSegmenter
from lidar_perception.stages.camera.transfer import CameraLabels, CameraState, LabelTransfer, View
from lidar_perception.stages.camera.weighting import CameraWeighting
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmenter

# Takes the deskewed points, a camera's view of them, and the verdict on it.
OnView = Callable[[Floats, View, str], None]
_AXES = ("pitch", "yaw", "roll")


def check_cameras(
    sweeps: Sequence[PreparedSweep], rig: CameraRig, settings: Settings, on_view: OnView | None = None
) -> list[dict[str, Any]]:
    """A description of each camera: its state in the last sweep, and whether all sweeps find its calibration right."""
    last = sweeps[-1]
    weighting = CameraWeighting()
    why_unchecked = "too few points are in its view."
    found = LabelTransfer(BlindSegmenter)(last.sweep, last.xyz, rig, last.motion, settings)
    if found.views:  # Only now are the networks worth their start.
        try:
            found = _compare_classes(sweeps, rig, settings, weighting)
        except InputError as error:
            why_unchecked = str(error)
    cameras = {
        state.name: _described(state, weighting.watches[state.name].found, why_unchecked) for state in found.states
    }
    if on_view:
        for view in found.views:
            on_view(last.xyz, view, cameras[view.name]["message"])
    return list(cameras.values())


def _compare_classes(
    sweeps: Sequence[PreparedSweep], rig: CameraRig, settings: Settings, weighting: CameraWeighting
) -> CameraLabels:
    """Show the cameras' and the LiDAR's classes of each sweep to `weighting`, and return the last sweep's views."""
    camera = settings.camera.model_copy(update={"check_calibration": True})
    checking = settings.model_copy(update={"camera": camera})
    with (
        closing(Segmenter(settings)) as segmenter,
        closing(LabelTransfer(lambda: ImageSegmenter(settings))) as transfer,
    ):
        for prepared in sweeps:
            found = transfer(prepared.sweep, prepared.xyz, rig, prepared.motion, settings)
            labels = segmenter.segment(prepared.sweep, prepared.image, prepared.mounting, settings.segmentation)
            weighting.weigh(found, prepared.xyz, labels, checking)
    return found


def _described(state: CameraState, alignment: Alignment | None, unchecked: str) -> dict[str, Any]:
    message = state.detail or f"{state.name} is ready, {round(state.offset_ms or 0):+} ms from the LiDAR."
    described = {"name": state.name, "state": state.state, "calibration": "unknown", "message": message}
    if state.state != "ok":
        return described
    if alignment is None:
        return described | {"message": f"{message} Its calibration is not checked: {unchecked}"}
    if not alignment.wrong:
        return described | {"calibration": "right", "message": f"{message} Its calibration looks right."}
    turns = [f"{abs(turn):g}° in {axis}" for axis, turn in zip(_AXES, alignment.turn_deg, strict=True) if turn]
    cause = f"turned by about {' and '.join(turns)}, it fits better" if turns else "its classes miss the LiDAR's"
    message = f"Camera {state.name}: Its calibration looks wrong: {cause}. Check its tf, CameraInfo and clock."
    return described | {"state": "miscalibrated", "calibration": "wrong", "message": message}
