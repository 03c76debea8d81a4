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
from lidar_perception.inference.selection import left_out, scores_realism
from lidar_perception.io.messages import serialise
from lidar_perception.nodes import boxes, displays, topics
from lidar_perception.nodes.autoware.outputs import Autoware
from lidar_perception.nodes.camera_inputs import RigInputs
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Latest, Recent, Status
from lidar_perception.nodes.driving import Driving
from lidar_perception.nodes.freshness import Freshness
from lidar_perception.nodes.health import HealthReport
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.parts import of_newest_cloud
from lidar_perception.nodes.realism import Realism
from lidar_perception.nodes.sources import CHANGING, Source
from lidar_perception.nodes.sweeps import Sweeps
from lidar_perception.nodes.worker import Worker
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result, odometry_of, point_records, stixel_records
from lidar_perception.stages.precompile import precompile

_SWEEPS_AT_ONCE = 2  # One up to LiLaNet, and one after it.
_KINDS = {topics.POINTS: PointCloud2, topics.STIXELS: PointCloud2, topics.ODOMETRY: Odometry}
_DISPLAYS = {
    topics.CLASS_COLOURS: (PointCloud2, displays.class_cloud),
    topics.RANGE_IMAGE: (Image, displays.range_image),
    topics.STIXEL_MARKERS: (MarkerArray, displays.stixel_markers),
    topics.OBJECT_MARKERS: (MarkerArray, boxes.object_markers),
}


class PerceptionNode(ManagedNode[NodeSettings]):
    """Takes clouds, motion and images through the pipeline, and publishes all that it finds."""

    def __init__(self) -> None:
        super().__init__("perception_node", NodeSettings)

    def load(self) -> None:
        """Create the publishers, load the networks and compile every stage."""
        if self.resolve_topic_name("points") == self.resolve_topic_name(topics.POINTS):
            raise InputError("`points` is remapped to the node's own output. Remap it to the LiDAR driver's topic.")
        display_kinds = {topic: kind for topic, (kind, _) in _DISPLAYS.items()}
        self._outputs = topics.Outputs(self, _KINDS | display_kinds)
        self._driving = Driving(self)
        self._autoware = Autoware(self)
        self.log.info("Loading and compiling. The first start takes longest.")
        for sentence in left_out(self.settings):
            self.log.info(sentence)
        self._pipeline = Pipeline(_with_camera_model(self.settings.pipeline()))
        self.loaded.callback(self._pipeline.close)
        precompile()
        self._pipeline.warm_up()
        self._realism = Realism(self, threads=1) if scores_realism(self.settings) else None

    def start(self) -> None:
        """Start the threads, and subscribe to the inputs."""
        self._recent = Recent()
        self._latest = Latest[Result]()
        self._freshness: dict[str, Freshness] = {}  # By LiDAR topic.
        self._announce("")
        self._health = HealthReport(self)
        self._painter = Worker("the pictures of a sweep", self._paint, self.log)
        self._scorer = Worker("the realism of a sweep", self._score, self.log, lambda: self.settings.realism.rate_hz)
        for worker in (self._painter, self._scorer):
            self.started.callback(worker.close)
        self._line = AssemblyLine(width=_SWEEPS_AT_ONCE)
        self._publish_in_turn = Station(self._publish)
        self.started.callback(self._line.close)
        self._cameras = RigInputs(self) if self.settings.camera.enabled else None
        self._sweeps = Sweeps(self, self._process, self._announce, joins_parts=True)

    def statuses(self) -> Iterator[Status]:
        """The state of the inputs, the outputs, the pipeline, the LiDARs, realism and the cameras."""
        yield from self._sweeps.statuses()
        for lidar, freshness in self._freshness.items():
            yield freshness.status(f"output {lidar}".strip(), self.settings.input)
        latest = {"pipeline": None, **self._latest.named("pipeline")}
        for name, result in latest.items():
            yield self._pipeline_status(name, result)
        yield from self._health.statuses()
        if self._realism:
            yield self._realism.status(self._scorer.fault)
        if self._cameras:
            first = latest["pipeline"]
            yield from self._cameras.statuses(first.cameras if first else ())

    def _announce(self, lidar: str) -> None:
        """Prepare for a LiDAR's outputs."""
        self._freshness[lidar] = Freshness(simulated_time=self.get_parameter("use_sim_time").value)
        self._outputs.open(lidar)
        self._driving.outputs.open(lidar)
        self._autoware.outputs.open(lidar)
        if self._realism:
            self._realism.outputs.open(lidar)

    def _process(self, sweep: Sweep, motion: Motion, arrival_ns: int, source: Source) -> Future[None]:
        """Start on a sweep, and return once it has left LiLaNet. The next may then start while this one is finished."""
        self._pipeline.settings = self.settings.pipeline()
        rig = self._cameras.rig if self._cameras else None

        def process_and_publish() -> None:
            result = self._pipeline.process(sweep, motion, rig, lidar=source.lidar)
            self._publish_in_turn(result, motion, arrival_ns, source)

        published = self._line.submit(process_and_publish)
        self._line.wait_until_free(self._pipeline.slowest_station)
        return published

    def _publish(self, result: Result, motion: Motion, arrival_ns: int, source: Source) -> None:
        """Publish what cannot wait, and hand the result on to the diagnostics and the slower threads."""
        sweep = result.sweep
        outputs = self._outputs[source.lidar]
        self._driving.publish(result, source.lidar)
        self._autoware.publish(result, motion, source.lidar)
        topics.publish_records(outputs[topics.POINTS], of_newest_cloud(point_records(result), sweep), sweep)
        topics.publish_records(outputs[topics.STIXELS], stixel_records(result.stixels), sweep)
        if result.odometry:
            outputs[topics.ODOMETRY].publish(bytes(serialise(odometry_of(result.odometry, sweep))))
        self._note_for_diagnostics(result, arrival_ns, source)
        for worker in (self._painter, self._scorer):
            worker.offer((source.lidar, result), source)
        if source.frame != CHANGING:  # Warnings name the frame, so each would be new, and crowd all else out.
            for warning in result.warnings:
                self.log.warning(f"{source.lidar}: {warning}" if source.lidar else warning)

    def _note_for_diagnostics(self, result: Result, arrival_ns: int, source: Source) -> None:
        stamp_ns = result.sweep.stamp_ns
        delay_s = (monotonic_ns() - arrival_ns) * 1e-9
        age_s = (self.get_clock().now().nanoseconds - stamp_ns) * 1e-9
        self._freshness[source.lidar].add(stamp_ns, age_s=age_s, delay_s=delay_s)
        stages_ms = {f"{stage}_ms": ms for stage, ms in result.timings_ms.items()}
        self._recent.add({"delay_ms": delay_s * 1e3, "age_ms": age_s * 1e3, **stages_ms})
        self._latest.add(source, result)
        self._health.latest.add(source, result.health)

    def _paint(self, item: tuple[str, Result]) -> None:
        lidar, result = item
        for topic, (_, build) in _DISPLAYS.items():
            publisher = self._outputs[lidar][topic]
            if publisher.get_subscription_count():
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
            "platform": result.platform,
            "deskew_mode": result.deskew_mode,
            "mounting_height_m": result.mounting.height_m,
            "image_fill": result.image.fill,
            "stixels": len(result.stixels),
            **{f"removed_{cause}": count for cause, count in result.removed.items()},
            **self._recent.medians(),
        }
        if result.unfamiliarity is not None:
            values["unfamiliarity"] = result.unfamiliarity
        return Status(name, WARN if result.warnings else OK, " ".join(result.warnings) or "Labelling.", values)


def _with_camera_model(settings: Settings) -> Settings:
    """The settings with the camera model named, so that it loads at once and no first image stalls the labels."""
    if not settings.camera.enabled or settings.camera.model or settings.commercial:
        return settings
    camera = settings.camera.model_copy(update={"model": str(shipped("models/camera"))})
    return settings.model_copy(update={"camera": camera})
