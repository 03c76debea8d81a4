"""The pipeline, live. Labels, realism and pictures each have a thread, so only the labels' own work delays them."""

from collections.abc import Iterator
from concurrent.futures import Future
from time import monotonic_ns

import numpy as np
from nav_msgs.msg import Odometry  # type: ignore[import-not-found,import-untyped,unused-ignore]
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import MarkerArray

from lidar_perception.core.assembly_line import AssemblyLine, Station
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.messages import serialise
from lidar_perception.nodes import boxes, displays, topics
from lidar_perception.nodes.camera_inputs import RigInputs
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Latest, Recent, Status
from lidar_perception.nodes.driving import Driving
from lidar_perception.nodes.health import HealthReport
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.realism import Realism
from lidar_perception.nodes.sweeps import Sweeps
from lidar_perception.nodes.worker import Worker
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result, odometry_of, point_records, stixel_records
from lidar_perception.stages.precompile import precompile

_KINDS = {topics.POINTS: PointCloud2, topics.STIXELS: PointCloud2, topics.ODOMETRY: Odometry}
_DISPLAYS = {
    topics.CLASS_COLOURS: (PointCloud2, displays.class_cloud),
    topics.RANGE_IMAGE: (Image, displays.range_image),
    topics.STIXEL_MARKERS: (MarkerArray, displays.stixel_markers),
    topics.OBJECT_MARKERS: (MarkerArray, boxes.object_markers),
}


class PerceptionNode(ManagedNode[NodeSettings]):
    def __init__(self) -> None:
        super().__init__("perception_node", NodeSettings)

    def load(self) -> None:
        if self.resolve_topic_name("points") == self.resolve_topic_name(topics.POINTS):
            raise InputError("`points` is remapped to the node's own output. Remap it to the LiDAR driver's topic.")
        self._outputs = topics.Outputs(self, _KINDS | {topic: kind for topic, (kind, _) in _DISPLAYS.items()})
        self._driving = Driving(self)
        self.log.info("Loading and compiling. The first start takes longest.")
        self._pipeline = Pipeline(_with_camera_model(self.settings.pipeline()))
        self.loaded.callback(self._pipeline.close)
        precompile()
        self._pipeline.warm_up()
        self._realism = Realism(self, threads=1) if self.settings.realism.enabled else None

    def start(self) -> None:
        self._recent = Recent()
        self._latest = Latest[Result]()
        self._health = HealthReport(self)
        self._painter = Worker("the pictures of a sweep", self._paint, self.log)
        self._scorer = Worker("the realism of a sweep", self._score, self.log, lambda: self.settings.realism.rate_hz)
        for worker in (self._painter, self._scorer):
            self.started.callback(worker.close)
        self._line = AssemblyLine(width=2)
        self._publish_in_turn = Station(self._publish)
        self.started.callback(self._line.close)
        self._cameras = RigInputs(self) if self.settings.camera.enabled else None
        self._sweeps = Sweeps(self, self._process, self._announce)

    def statuses(self) -> Iterator[Status]:
        yield from self._sweeps.statuses()
        latest = {"pipeline": None, **self._latest.named("pipeline")}
        yield from (self._pipeline_status(name, result) for name, result in latest.items())
        yield from self._health.statuses()
        if self._realism:
            yield self._realism.status(self._scorer.fault)
        if self._cameras:
            yield from self._cameras.statuses(first.cameras if (first := latest["pipeline"]) else ())

    def _announce(self, lidar: str) -> None:
        self._outputs.open(lidar)
        self._driving.outputs.open(lidar)
        if self._realism:
            self._realism.outputs.open(lidar)

    def _process(self, sweep: Sweep, motion: Motion, arrival_ns: int, lidar: str) -> Future[None]:
        """Start on a sweep, and return once it has left LiLaNet. The next may then start while this one is finished."""
        self._pipeline.settings = self.settings.pipeline()
        rig = self._cameras.rig if self._cameras else None

        def process_and_publish() -> None:
            result = self._pipeline.process(sweep, motion, rig, lidar=lidar)
            self._publish_in_turn(result, arrival_ns, lidar)

        published = self._line.submit(process_and_publish)
        self._line.wait_until_free(self._pipeline.slowest_station)
        return published

    def _publish(self, result: Result, arrival_ns: int, lidar: str) -> None:
        sweep, outputs = result.sweep, self._outputs[lidar]
        self._driving.publish(result, lidar)
        topics.publish_records(outputs[topics.POINTS], point_records(result), sweep)
        topics.publish_records(outputs[topics.STIXELS], stixel_records(result.stixels), sweep)
        if result.odometry:
            outputs[topics.ODOMETRY].publish(bytes(serialise(odometry_of(result.odometry, sweep))))
        delays_ms = {
            "delay_ms": (monotonic_ns() - arrival_ns) * 1e-6,
            "age_ms": (self.get_clock().now().nanoseconds - sweep.stamp_ns) * 1e-6,
        }
        self._recent.add(delays_ms | {f"{stage}_ms": ms for stage, ms in result.timings_ms.items()})
        self._latest.add(lidar, sweep.frame_id, result)
        self._health.latest.add(lidar, sweep.frame_id, result.health)
        for worker in (self._painter, self._scorer):
            worker.offer((lidar, result), (lidar, sweep.frame_id))
        for warning in result.warnings:
            self.log.warning(f"{lidar}: {warning}" if lidar else warning)

    def _paint(self, item: tuple[str, Result]) -> None:
        lidar, result = item
        for topic, (_, build) in _DISPLAYS.items():
            if (publisher := self._outputs[lidar][topic]).get_subscription_count():
                publisher.publish(build(result))

    def _score(self, item: tuple[str, Result]) -> None:
        lidar, result = item
        if self._realism:
            without_body = np.where(result.label[:, None] > 0, result.xyz, np.float32(np.nan))
            self._realism.publish(result.sweep, without_body, result.mounting.sensor_in_cloud, result.health, lidar)

    def _pipeline_status(self, name: str, result: Result | None) -> Status:
        values: dict[str, object] = {"backend": self._pipeline.backend, "precision": self._pipeline.precision}
        if result is None:
            unused_gpu = self._pipeline.backend_warning
            return Status(name, WARN if unused_gpu else OK, unused_gpu or "No sweep yet.", values)
        values |= {
            "sensor": result.image.sensor.name,
            "deskew_mode": result.deskew_mode,
            "mounting_height_m": result.mounting.height_m,
            "image_fill": result.image.fill,
            "stixels": len(result.stixels),
            **self._recent.medians(),
        }
        return Status(name, WARN if result.warnings else OK, " ".join(result.warnings) or "Labelling.", values)


def _with_camera_model(settings: Settings) -> Settings:
    """A model that is named loads at once. Otherwise the first image would stall the labels while an engine builds."""
    if not settings.camera.enabled or settings.camera.model:
        return settings
    camera = settings.camera.model_copy(update={"model": str(shipped("models/camera"))})
    return settings.model_copy(update={"camera": camera})
