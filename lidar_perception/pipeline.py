"""The way of a sweep. The nodes and the commands are shells around this."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lidar_perception.camera.rig import CameraRig
from lidar_perception.camera.segmenter import ImageSegmenter
from lidar_perception.camera.transfer import CameraLabels, LabelTransfer
from lidar_perception.camera.warm_up import rehearsal_rig
from lidar_perception.class_map import ClassMap
from lidar_perception.compiled import default_threads
from lidar_perception.geometry.deskew import Deskewed, deskew
from lidar_perception.geometry.motion import Motion
from lidar_perception.geometry.mounting import Mounting
from lidar_perception.geometry.poses import integrate
from lidar_perception.geometry.range_image import Projector, RangeImage
from lidar_perception.geometry.view import upright_view
from lidar_perception.health.anomaly import SteadyAnomaly
from lidar_perception.health.monitor import HealthMonitor
from lidar_perception.realism.regions import Regions
from lidar_perception.realism.scorer import RealismScorer
from lidar_perception.result import Result
from lidar_perception.segmentation.segmenter import Segmenter
from lidar_perception.sensors.presets import PRESETS
from lidar_perception.sensors.recognition import named_sensor
from lidar_perception.sensors.sensor import Sensor
from lidar_perception.settings import Settings
from lidar_perception.stixels.extraction import extract_stixels
from lidar_perception.stopwatch import Stopwatch
from lidar_perception.sweep import Sweep

_SPARSE_FILL = 0.05
_STAGES = ("deskew", "range_image", "segmentation", "cameras", "stixels", "realism", "health", "total")


class Pipeline:
    """One thread at a time may call it. Between sweeps, `settings` may be replaced to change the live ones."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._sensor = named_sensor(self.settings.sensor)
        self._projector = Projector(self._sensor)
        self._monitor, self._steady = HealthMonitor(self.settings.health), SteadyAnomaly()
        self._threads = self.settings.inference.threads or default_threads()
        # Cameras and realism do not need the labels, so they run beside LiLaNet, which takes what they leave idle.
        beside = self._threads // 2 if self.settings.camera.enabled or self.settings.realism.enabled else 0
        self._side = ThreadPoolExecutor(1, "beside") if beside else None
        self._segmenter = Segmenter(self.settings)
        self._scorer = RealismScorer(self._with_threads(beside or 1)) if self.settings.realism.enabled else None
        self._transfer = LabelTransfer(lambda: ImageSegmenter(self._with_threads(beside or 1)))
        if self.settings.camera.enabled and self.settings.camera.model:
            self._transfer.segmenter()  # A wrong path shows now, not with the first image.

    @property
    def backend(self) -> str:
        return self._segmenter.network.backend

    @property
    def precision(self) -> str:
        return self._segmenter.network.precision

    @property
    def classes(self) -> ClassMap:
        return self._segmenter.classes

    def process(self, sweep: Sweep, motion: Motion | None = None, cameras: CameraRig | None = None) -> Result:
        settings, stage = self.settings, Stopwatch()
        with stage("total"):
            side = self._side.submit(self._beside, sweep, motion, cameras, stage) if self._side else None
            try:
                with stage("range_image"):
                    image, mounting = upright_view(sweep, self._projector, motion, self._threads)
                with stage("segmentation"):
                    classes = self._segmenter.segment(sweep, image, mounting, settings.segmentation)
                with stage("health"):
                    health = self._monitor.observe(sweep.stamp_ns, image, mounting, settings.health)
            finally:
                deskewed, seen, regions = side.result() if side else self._beside(sweep, motion, cameras, stage)
            with stage("stixels"):
                camera = seen.logits(image.point, classes.kinds) if seen else None
                stixels = extract_stixels(
                    deskewed.xyz,
                    image,
                    mounting,
                    classes,
                    settings.stixels,
                    camera_logits=camera,
                    threads=self._threads,
                )
        return Result(
            sweep=sweep,
            xyz=deskewed.xyz,
            label=classes.label,
            confidence=classes.confidence,
            stixels=stixels,
            realism=regions and self._steady(regions, health, sweep.stamp_ns),
            health=health,
            deskew_mode=deskewed.mode,
            image=image,
            mounting=mounting,
            timings_ms={name: stage.timings_ms[name] for name in _STAGES if name in stage.timings_ms},
            warnings=(*self._warnings(sweep, deskewed, image, mounting), *(seen.warnings() if seen else ())),
            cameras=seen.states if seen else (),
            classes=classes.classes,
        )

    def warm_up(self) -> None:
        """Compile every stage now, so that the first real sweep is not late."""
        motion = Motion()
        for stamp_ns in (-(10**8), 10**8):
            motion.add_odometry("lidar", stamp_ns, (0, 0, 0, 0, 0, 0, 1), (0,) * 6)
        rehearsal = flat_ground(self._sensor or PRESETS["HDL-64E"])
        self.process(rehearsal, motion, rehearsal_rig(motion, rehearsal.frame_id))
        for cloud in (rehearsal.xyz, rehearsal.xyz[::7][np.argsort(rehearsal.xyz[::7, 0])]):
            Projector().project(Sweep(cloud))  # Rows without rings take other kernels.
        integrate(np.arange(2.0), np.zeros((2, 6)))  # So does motion from a twist.
        self._projector = Projector(self._sensor)
        self._monitor, self._steady = HealthMonitor(self.settings.health), SteadyAnomaly()

    def close(self) -> None:
        if self._side:
            self._side.shutdown()
        self._segmenter.network.close()
        self._transfer.close()
        if self._scorer:
            self._scorer.close()

    def _beside(
        self, sweep: Sweep, motion: Motion | None, cameras: CameraRig | None, stage: Stopwatch
    ) -> tuple[Deskewed, CameraLabels | None, Regions | None]:
        settings, seen, regions = self.settings, None, None
        with stage("deskew"):
            deskewed = deskew(sweep, motion, settings.deskew)
        if cameras and cameras.cameras and settings.camera.enabled and sweep.valid.any():
            with stage("cameras"):
                seen = self._transfer(sweep, deskewed.xyz, cameras, motion, settings)
        if self._scorer:
            with stage("realism"):
                regions = self._scorer.score(deskewed.xyz)
        return deskewed, seen, regions

    def _with_threads(self, threads: int) -> Settings:
        inference = self.settings.inference.model_copy(update={"threads": threads})
        return self.settings.model_copy(update={"inference": inference})

    def _warnings(self, sweep: Sweep, deskewed: Deskewed, image: RangeImage, mounting: Mounting) -> Iterator[str]:
        if not sweep.valid.any():
            yield "The cloud has no returns."
            return
        name = image.sensor.name
        if deskewed.reason:
            yield f"Not corrected for motion: {deskewed.reason}."
        if name not in self._segmenter.bundle.metadata.sensors:
            yield f"The model saw no real data of this sensor ({name}). Check its labels before you rely on them."
        if image.outside > 0.05:
            yield f"Many points lie outside the beams or the field of view of {name}. Check the sensor setting."
        if image.fill < _SPARSE_FILL:
            yield f"The range image of {name} is nearly empty. Check the sensor setting and the driver's filters."
        if mounting.source == "assumed":
            yield (
                f"No ground is visible and tf gives no height, so {mounting.height_m} m is assumed. "
                f"Publish the transform from {self.settings.base_frame} to the LiDAR."
            )


def flat_ground(sensor: Sensor) -> Sweep:
    """Level ground within a round wall."""
    elevation, azimuth = np.radians(np.meshgrid(sensor.row_elevations_deg, sensor.column_azimuths_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    xyz = (rays * 1.8 / np.maximum(-rays[..., 2:], 0.05)).reshape(-1, 3).astype(np.float32)
    return Sweep(xyz, np.ones(len(xyz), np.float32), time_s=np.linspace(-0.1, 0, len(xyz), dtype=np.float32))
