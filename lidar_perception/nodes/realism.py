"""Realism at its own rate: inside `perception_node`, or as `realism_node`."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float32

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.motion import Motion
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.poses import into_frame
from lidar_perception.core.sweep import Sweep
from lidar_perception.nodes import displays, topics
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Recent, Status
from lidar_perception.nodes.health import HealthReport
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.sweeps import Sweeps
from lidar_perception.result import region_records
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.health.anomaly import SteadyAnomaly
from lidar_perception.stages.health.monitor import Health
from lidar_perception.stages.preprocess import Preprocessor, warm_up_preprocessor
from lidar_perception.stages.realism import RealismScorer

_ANOMALOUS = 0.5


class Realism:
    """Scores sweeps and publishes the realism topics, until the node is cleaned up."""

    def __init__(self, node: ManagedNode[NodeSettings], *, threads: int) -> None:
        kinds = {topics.REALISM: PointCloud2, topics.REALISM_SCORE: Float32, topics.REALISM_COLOURS: PointCloud2}
        self.outputs = topics.Outputs(node, kinds)
        inference = node.settings.inference.model_copy(update={"threads": threads})
        self._scorer = RealismScorer(node.settings.model_copy(update={"inference": inference}))
        node.loaded.callback(self._scorer.close)
        self._scorer.score(np.random.default_rng(0).normal(0, 10, (20_000, 3)).astype(np.float32))  # Compiles.
        self._recent, self._steady = Recent(), PerLidar(SteadyAnomaly)
        self._latest: dict[str, float] = {}

    def publish(self, sweep: Sweep, deskewed: Floats, viewpoint: Doubles, health: Health, lidar: str) -> None:
        """`deskewed` is NaN for the vehicle's body, and `viewpoint` is the sensor's pose in its frame."""
        start_s, outputs = perf_counter(), self.outputs[lidar]
        regions = self._scorer.score(from_sensor := into_frame(viewpoint, deskewed))
        regions = self._steady.of(sweep, lidar)(regions, health, sweep.stamp_ns, from_sensor).moved(viewpoint)
        topics.publish_records(outputs[topics.REALISM], region_records(regions), sweep)
        outputs[topics.REALISM_SCORE].publish(Float32(data=regions.score))
        self._recent.add({"realism_ms": (perf_counter() - start_s) * 1e3})
        self._latest = {"score": regions.score, "anomalous_regions": int((regions.anomaly > _ANOMALOUS).sum())}
        if (colours := outputs[topics.REALISM_COLOURS]).get_subscription_count():
            colours.publish(displays.realism_cloud(sweep, deskewed[np.isfinite(deskewed[:, 0])], regions))

    def status(self, fault: str = "") -> Status:
        network = self._scorer.network
        values = {**self._latest, **self._recent.medians(), "backend": network.backend, "precision": network.precision}
        fault = fault or network.warning
        message = fault or ("Scoring." if self._latest else "No sweep yet.")
        return Status("realism", WARN if fault else OK, message, values)


class RealismNode(ManagedNode[NodeSettings]):
    def __init__(self) -> None:
        super().__init__("realism_node", NodeSettings)

    def load(self) -> None:
        self._realism = Realism(self, threads=self.settings.inference.threads or 1)
        self._preprocessor = Preprocessor(self.settings)
        self._monitor = HealthStage(self.settings)
        self._monitor.observe(warm_up_preprocessor(self._preprocessor.sensor))
        self._monitor.forget()

    def start(self) -> None:
        self._health = HealthReport(self)
        self._sweeps = Sweeps(self, self._process, self._realism.outputs.open, lambda: self.settings.realism.rate_hz)

    def statuses(self) -> Iterator[Status]:
        yield from self._sweeps.statuses()
        yield self._realism.status()
        yield from self._health.statuses()

    def _process(self, sweep: Sweep, motion: Motion, arrival_ns: int, lidar: str) -> None:
        prepared = self._preprocessor.prepare(sweep, motion, self.settings, lidar)
        health = self._monitor.observe(prepared)
        self._health.latest.add(lidar, sweep.frame_id, health)
        self._realism.publish(prepared.sweep, prepared.xyz, prepared.sensor_in_cloud, health, lidar)
