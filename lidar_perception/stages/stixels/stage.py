"""The Stixel stage."""

from lidar_perception.stages.fusion import Fused
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.stixels.extraction import Stixels, extract_stixels


class StixelStage:
    """Cuts each sweep by itself into Stixels."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def extract(self, prepared: PreparedSweep, fused: Fused) -> Stixels:
        """The Stixels that best explain the geometry, the LiDAR's classes and the cameras'."""
        return extract_stixels(
            prepared.xyz,
            prepared.image,
            prepared.mounting,
            fused.labels,
            prepared.settings.stixels,
            camera_logits=fused.camera_logits,
            threads=self._threads,
        )
