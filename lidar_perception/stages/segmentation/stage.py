"""The segmentation stage: LiLaNet's classes for a prepared sweep."""

from collections.abc import Iterator

from lidar_perception.core.settings import Settings
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation.labels import Segmentation
from lidar_perception.stages.segmentation.segmenter import Segmenter


class SegmentationStage:
    """Labels each sweep by itself. It remembers nothing, but its network takes one sweep at a time."""

    def __init__(self, settings: Settings) -> None:
        self.segmenter = Segmenter(settings)

    def segment(self, prepared: PreparedSweep) -> Segmentation:
        """A class and a confidence for every point."""
        settings = prepared.settings.segmentation
        return self.segmenter.segment(prepared.sweep, prepared.image, prepared.mounting, settings)

    def warnings(self, prepared: PreparedSweep) -> Iterator[str]:
        """The reasons why this sweep's labels may be less accurate than usual."""
        if not prepared.sweep.valid.any():
            return
        if prepared.sweep.intensity is None:
            yield "The cloud has no intensity field, so its labels are less accurate. Record one if you can."
        sensor = prepared.image.sensor.name
        if sensor not in self.segmenter.bundle.metadata.sensors:
            yield (
                f"The model saw no real data of this sensor ({sensor}). "
                "Check its labels, and run `lidar-perception adapt` if they are poor."
            )
