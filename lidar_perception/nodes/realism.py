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
from lidar_perception.inference.selection import REALISM, bundle_for
from lidar_perception.nodes import displays, topics
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Recent, Status
from lidar_perception.nodes.health import HealthReport
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.sources import Source
from lidar_perception.nodes.sweeps import Sweeps
from lidar_perception.result import region_records
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.health.anomaly import SteadyAnomaly
from lidar_perception.stages.health.monitor import Health
from lidar_perception.stages.preprocess import Preprocessor, warm_up_preprocessor
from lidar_perception.stages.realism import RealismScorer

_ANOMALOUS = 0.5  # The anomaly above which the diagnostics count a region.
_WARM_UP_POINTS = 20_000
_WARM_UP_SPREAD_M = 10.0


class Realism:
    """Scores sweeps and publishes the realism topics, until the node is cleaned up."""

    def __init__(self, node: ManagedNode[NodeSettings], *, threads: int) -> None:
        kinds = {topics.REALISM: PointCloud2, topics.REALISM_SCORE: Float32, topics.REALISM_COLOURS: PointCloud2}
        self.outputs = topics.Outputs(node, kinds)
        inference = node.settings.inference.model_copy(update={"threads": threads})
        self._scorer = RealismScorer(node.settings.model_copy(update={"inference": inference}))
        node.loaded.callback(self._scorer.close)
        noise = np.random.default_rng(0).normal(0, _WARM_UP_SPREAD_M, (_WARM_UP_POINTS, 3))
        self._scorer.score(noise.astype(np.float32))  # Compiles.
        self._recent = Recent()
        self._anomalies = PerLidar(SteadyAnomaly)
        self._latest: dict[str, float] = {}

    def publish(self, sweep: Sweep, deskewed: Floats, sensor_in_cloud: Doubles, health: Health, lidar: str) -> None:
        """Score a sweep and publish its regions. `deskewed` is NaN for the vehicle's body."""
        start_s = perf_counter()
        from_sensor = into_frame(sensor_in_cloud, deskewed)
        regions = self._scorer.score(from_sensor)
        steadied = self._anomalies.of(sweep, lidar)
        regions = steadied(regions, health, sweep.stamp_ns, from_sensor).moved(sensor_in_cloud)
        outputs = self.outputs[lidar]
        topics.publish_records(outputs[topics.REALISM], region_records(regions), sweep)
        outputs[topics.REALISM_SCORE].publish(Float32(data=regions.score))
        self._recent.add({"realism_ms": (perf_counter() - start_s) * 1e3})
        self._latest = {"score": regions.score, "anomalous_regions": int((regions.anomaly > _ANOMALOUS).sum())}
        colours = outputs[topics.REALISM_COLOURS]
        if colours.get_subscription_count():
            returns = deskewed[np.isfinite(deskewed[:, 0])]
            colours.publish(displays.realism_cloud(sweep, returns, regions))

    def status(self, fault: str = "") -> Status:
        """The latest score, with a warning if there is a `fault` or a GPU is left unused."""
        network = self._scorer.network
        values = {**self._latest, **self._recent.medians(), "backend": network.backend, "precision": network.precision}
        warning = fault or network.warning
        if warning:
            return Status("realism", WARN, warning, values)
        return Status("realism", OK, "Scoring." if self._latest else "No sweep yet.", values)


class RealismNode(ManagedNode[NodeSettings]):
    """Scores realism and watches the LiDAR's health, without labelling any point."""

    def __init__(self) -> None:
        super().__init__("realism_node", NodeSettings)

    def load(self) -> None:
        """Load the network, and compile the stages. If `commercial` leaves it out, only the health is watched."""
        self._realism = None
        if bundle_for(REALISM, self.settings.realism.model, self.settings):
            self._realism = Realism(self, threads=self.settings.inference.threads or 1)
        else:
            self.log.info(REALISM.loss)
        self._preprocessor = Preprocessor(self.settings)
        self._monitor = HealthStage(self.settings)
        self._monitor.observe(warm_up_preprocessor(self._preprocessor.sensor))
        self._monitor.forget()

    def start(self) -> None:
        """Subscribe to the clouds and the motion."""
        self._health = HealthReport(self)
        self._sweeps = Sweeps(self, self._process, self._announce, lambda: self.settings.realism.rate_hz)

    def statuses(self) -> Iterator[Status]:
        """The state of the inputs, of realism and of the LiDARs."""
        yield from self._sweeps.statuses()
        yield self._realism.status() if self._realism else Status("realism", OK, REALISM.loss)
        yield from self._health.statuses()

    def _announce(self, lidar: str) -> None:
        if self._realism:
            self._realism.outputs.open(lidar)

    def _process(self, sweep: Sweep, motion: Motion, arrival_ns: int, source: Source) -> None:
        prepared = self._preprocessor.prepare(sweep, motion, self.settings, source.lidar)
        health = self._monitor.observe(prepared)
        self._health.latest.add(source, health)
        if self._realism:
            self._realism.publish(prepared.sweep, prepared.xyz, prepared.sensor_in_cloud, health, source.lidar)
