"""The way of a sweep. The nodes and the commands are shells around this."""

from typing import Any

from lidar_perception.core.assembly_line import Station
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.result import Result, in_pipeline_order, point_records, with_doubt
from lidar_perception.stages.camera import CameraRig, CameraStage, warm_up_rig
from lidar_perception.stages.circle import Circle, CircleStage, ObjectCarrier
from lidar_perception.stages.fusion import FusionStage
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.map import MapStage
from lidar_perception.stages.objects import Objects, ObjectStage, warm_up_correction
from lidar_perception.stages.obstacles import ObstacleStage
from lidar_perception.stages.platform import PlatformStage
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor, warm_up_preprocessor, warm_up_sweeps
from lidar_perception.stages.realism import RealismStage
from lidar_perception.stages.schedule import Schedule
from lidar_perception.stages.segmentation import SegmentationStage
from lidar_perception.stages.stixels import StixelStage


class Pipeline:
    """Takes sweeps in order, from one thread at a time, through every stage. Close it, or use it in a `with`.

    Between sweeps, `settings` may be replaced to change the live ones.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._schedule = Schedule(self.settings)
        threads = self._schedule.threads
        background_settings = self._schedule.for_background(self.settings)
        self._preprocessor = Preprocessor(self.settings, threads=threads)
        self._platform = PlatformStage()
        self._health = HealthStage(self.settings)
        self._segmentation = SegmentationStage(self.settings)
        self._realism = RealismStage(background_settings)
        self._cameras = CameraStage(background_settings)
        self._fusion = FusionStage(threads)
        self._stixels = StixelStage(threads)
        self._obstacles = ObstacleStage()
        self._map = MapStage()
        self._circle = CircleStage()
        self._objects = ObjectStage(self.settings)
        self._carrier = ObjectCarrier()
        self._schedule_stages()

    def process(
        self, sweep: Sweep, motion: Motion | None = None, cameras: CameraRig | None = None, *, lidar: str = ""
    ) -> Result:
        """The result for the next sweep. Each frame has its own memory, and `lidar` parts LiDARs that share one."""
        with self._schedule.sweep() as stopwatch:
            prepared = self._prepare(sweep, motion, self.settings, lidar)
            prepared = self._apply_platform(prepared)
            views = self._look_with_cameras(prepared, cameras)
            regions = self._score_realism(prepared)
            labels = self._segment(prepared)
            labels = self._fuse_with_earlier_sweeps(prepared, labels)
            self._inform_odometry(prepared, labels.label, labels.classes)
            health = self._observe_health(prepared)
            fused = self._fuse_with_cameras(prepared, labels, views.result())
            stixels = self._extract_stixels(prepared, fused)
            obstacles = self._find_obstacles(prepared, stixels, health)
            mapped = self._update_map(prepared, obstacles, fused.labels)
            circle = self._join_parts(prepared, obstacles, fused.labels, mapped)
            objects = self._track_objects(circle)
            self._inform_map(prepared, mapped, objects.of_point, objects.moving)
            label, confidence = objects.corrected(fused.labels)
            realism = self._score_anomalies(prepared, regions.result(), health)
        result = Result(
            sweep=sweep,
            xyz=prepared.xyz_with_body(),
            label=label,
            confidence=confidence,
            classes=fused.labels.classes,
            stixels=stixels,
            obstacles=obstacles,
            mapped=mapped,
            circle=circle,
            objects=objects,
            unfamiliarity=labels.unfamiliarity,
            platform=prepared.settings.platform,
            realism=realism,
            health=health,
            cameras=fused.cameras,
            deskew_mode=prepared.deskewed.mode,
            odometry=prepared.tracked.odometry,
            placement=prepared.placement,
            image=prepared.image,
            mounting=prepared.mounting,
            removed=prepared.removed() | obstacles.removed(),
            body_proposal=prepared.body.proposal,
            timings_ms=in_pipeline_order(prepared.timings_ms | stopwatch.timings_ms),
            warnings=(*self._warnings(prepared), *fused.warnings(), *mapped.warnings, *circle.warnings),
        )
        return with_doubt(result)

    def _schedule_stages(self) -> None:
        """Say which stages run side by side. Nothing else does, and no stage knows of it."""
        in_turn = self._schedule.in_turn
        self._prepare = in_turn(self._preprocessor.prepare)
        self._apply_platform = in_turn(self._platform.apply)
        self._segment = in_turn(self._segmentation.segment, timed_as="segmentation")
        self._fuse_with_earlier_sweeps = in_turn(self._fusion.with_earlier_sweeps, timed_as="fusion")
        self._inform_odometry = in_turn(self._preprocessor.note_labels)
        self._observe_health = in_turn(self._health.observe, timed_as="health")
        self._fuse_with_cameras = in_turn(self._fusion.with_cameras, timed_as="fusion")
        self._extract_stixels = in_turn(self._stixels.extract, timed_as="stixels")
        self._find_obstacles = in_turn(self._obstacles.find, timed_as="obstacles")
        self._update_map = in_turn(self._map.update, timed_as="map")
        self._join_parts = in_turn(self._circle.join, timed_as="objects")
        self._track_objects = in_turn(self._objects_all_round, timed_as="objects")
        self._inform_map = in_turn(self._map.note_movers)
        self._score_anomalies = in_turn(self._health.score_anomalies, timed_as="health")

        # These need no labels, so they run beside LiLaNet, which takes what they leave idle.
        self._look_with_cameras = self._schedule.in_background(self._cameras.look, timed_as="cameras")
        self._score_realism = self._schedule.in_background(self._realism.score, timed_as="realism")

        # A sweep whose motion must be estimated waits for the labels of the sweep before.
        self._prepare.take_feedback(self._inform_odometry, when=self._preprocessor.needs_labels)
        self._update_map.take_feedback(self._inform_map, when=lambda *_: True)

    @property
    def slowest_station(self) -> Station[..., Any]:
        """LiLaNet's turn. A live shell picks the newest cloud only once this is free, so that no sweep queues."""
        return self._segment

    @property
    def backend(self) -> str:
        """What runs LiLaNet: "cpu" or "tensorrt"."""
        return self._segmentation.segmenter.network.backend

    @property
    def backend_warning(self) -> str:
        """Why a network leaves a GPU unused, or nothing."""
        return self._segmentation.segmenter.network.warning or self._realism.backend_warning

    @property
    def precision(self) -> str:
        """The arithmetic in which LiLaNet runs."""
        return self._segmentation.segmenter.network.precision

    @property
    def classes(self) -> ClassMap:
        """The names and colours of the model's classes."""
        return self._segmentation.segmenter.classes

    def warm_up(self) -> None:
        """Compile every stage now, so that the first real sweep is not late."""
        first, second, at_rest = warm_up_sweeps(self._preprocessor.sensor)
        self.process(first, at_rest, warm_up_rig(at_rest, first.frame))
        result = self.process(second, at_rest)
        _ = result.scan, result.grid, point_records(result)
        warm_up_correction()
        warm_up_preprocessor(self._preprocessor.sensor)
        stages = self._platform, self._health, self._fusion, self._obstacles, self._map, self._objects
        for stage in (self._preprocessor, *stages):
            stage.forget()
        self._circle.forget()
        self._carrier.forget()

    def close(self) -> None:
        """End the threads, and release the networks."""
        self._schedule.close()
        self._segmentation.segmenter.close()
        self._cameras.close()
        self._realism.close()

    def __enter__(self) -> "Pipeline":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _objects_all_round(self, circle: Circle) -> Objects:
        """The objects of a cloud. Where clouds are parts of a turn, only each whole turn is tracked."""
        turn = circle.to_track
        tracked = self._objects.track(turn.prepared, turn.obstacles, turn.labels, turn.mapped) if turn else None
        return self._carrier.objects_for(circle, tracked)

    def _warnings(self, prepared: PreparedSweep) -> list[str]:
        unused_gpu = [self.backend_warning] if self.backend_warning else []
        return [*unused_gpu, *prepared.warnings(), *self._segmentation.warnings(prepared)]
