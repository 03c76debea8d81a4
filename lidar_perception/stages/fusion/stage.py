"""The fusion stage: a sweep's classes joined first with earlier sweeps', and then with the cameras'."""

from dataclasses import dataclass

from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.stages.camera import CameraLabels, CameraState, CameraWeighting
from lidar_perception.stages.fusion.cameras import with_cameras
from lidar_perception.stages.fusion.temporal import TemporalFusion
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Logits, Segmentation


@dataclass(frozen=True, eq=False)
class Fused:
    """A sweep's final labels. The cameras' scores stay apart from the LiDAR's, because the Stixels weigh them anew."""

    labels: Segmentation
    camera_logits: Logits | None = None
    cameras: tuple[CameraState, ...] = ()

    def warnings(self) -> list[str]:
        """What is wrong with each camera that has a fault."""
        return [camera.detail for camera in self.cameras if camera.detail]


class FusionStage:
    """Remembers each LiDAR's latest classes, and how well each camera has agreed with it."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._earlier = PerLidar(TemporalFusion)
        self._weightings = PerLidar(CameraWeighting)

    def with_earlier_sweeps(self, prepared: PreparedSweep, labels: Segmentation) -> Segmentation:
        """The labels, steadied by those of the same places in the sweeps before."""
        fusion = self._earlier.of(prepared.sweep, prepared.lidar)
        settings = prepared.settings.fusion
        return fusion.fuse(
            prepared.sweep, prepared.xyz, prepared.image, labels, prepared.motion, settings, self._threads
        )

    def with_cameras(self, prepared: PreparedSweep, labels: Segmentation, views: CameraLabels | None) -> Fused:
        """The labels, decided again with what the cameras saw."""
        weighting = self._weightings.of(prepared.sweep, prepared.lidar)
        if views is None:
            return Fused(labels)
        evidence = weighting.weigh(views, prepared.xyz, labels, prepared.settings)
        fused = with_cameras(labels, prepared.image, *evidence.for_points(prepared.settings.fusion.camera_weight))
        return Fused(fused, evidence.for_stixels(prepared.image.point), evidence.states)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._earlier.forget()
        self._weightings.forget()
