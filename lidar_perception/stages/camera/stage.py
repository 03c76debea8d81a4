"""The cameras' stage: what each camera says of a sweep's points."""

from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.segmenter import ImageSegmenter
from lidar_perception.stages.camera.transfer import CameraLabels, LabelTransfer
from lidar_perception.stages.preprocess import PreparedSweep


class CameraStage:
    """Labels the cameras' images and carries the labels over to the points. Its network loads with the first image."""

    def __init__(self, settings: Settings) -> None:
        self._transfer = LabelTransfer(lambda: ImageSegmenter(settings))
        if settings.camera.enabled and settings.camera.model:
            self._transfer.segmenter()  # A wrong path shows now, not with the first image.

    def look(self, prepared: PreparedSweep, rig: CameraRig | None) -> CameraLabels | None:
        """Each camera's view of the sweep, or None if there are no cameras or no points."""
        if not (rig and rig.cameras and prepared.settings.camera.enabled and prepared.sweep.valid.any()):
            return None
        return self._transfer(prepared.sweep, prepared.xyz, rig, prepared.motion, prepared.settings)

    def close(self) -> None:
        """Release the network."""
        self._transfer.close()
