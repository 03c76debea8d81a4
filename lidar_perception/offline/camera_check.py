"""For `inspect`: how each camera serves a few sweeps, and whether its calibration fits the LiDAR."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor_presets import named_sensor
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.camera.alignment import Alignment
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.segmenter import BlindSegmenter, ImageSegmenter
from lidar_perception.stages.camera.transfer import CameraState, LabelTransfer, View
from lidar_perception.stages.camera.weighting import CameraWeighting
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.segmentation import Segmenter

# Takes the deskewed points, a camera's view of them, and the verdict on it.
OnView = Callable[[Floats, View, str], None]
_AXES = ("pitch", "yaw", "roll")


def check_cameras(
    sweeps: Sequence[tuple[Sweep, Motion | None]], rig: CameraRig, settings: Settings, on_view: OnView | None = None
) -> list[dict[str, Any]]:
    """The last sweep gives each camera's state, and all of them its `calibration`: right, wrong or unknown."""
    judge, unchecked = CameraWeighting(), "too few points are in its view."
    moved, (sweep, motion) = [deskew(*each, settings.deskew).xyz for each in sweeps], sweeps[-1]
    found = LabelTransfer(BlindSegmenter)(sweep, moved[-1], rig, motion, settings)
    if found.views:  # Only now are the networks worth their start.
        checking = settings.model_copy(
            update={"camera": settings.camera.model_copy(update={"check_calibration": True})}
        )
        try:
            segmenter, images = Segmenter(settings), RangeImageBuilder(named_sensor(settings.sensor))
            with closing(segmenter), closing(LabelTransfer(lambda: ImageSegmenter(settings))) as transfer:
                for (sweep, motion), xyz in zip(sweeps, moved, strict=True):
                    found = transfer(sweep, xyz, rig, motion, settings)
                    labels = segmenter.segment(sweep, *images.build(sweep, motion), settings.segmentation)
                    judge.weigh(found, xyz, labels, checking)
        except InputError as error:
            unchecked = str(error)
    cameras = {state.name: _described(state, judge.watches[state.name].found, unchecked) for state in found.states}
    if on_view:
        for view in found.views:
            on_view(moved[-1], view, cameras[view.name]["message"])
    return list(cameras.values())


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
