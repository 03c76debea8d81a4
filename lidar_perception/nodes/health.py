"""The sensor's faults on /diagnostics."""

from collections.abc import Iterator

from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import OK, WARN, Latest, Status
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.stages.health.monitor import Health

_CHECK_PERIOD_S = 0.1


class HealthReport:
    """Reports each LiDAR's health, which any thread may add to `latest`. A new kind of fault is reported at once."""

    def __init__(self, node: ManagedNode[NodeSettings]) -> None:
        self.latest = Latest[Health]()
        self._node = node
        self._reported: set[tuple[str, str]] = set()  # The name of a status, and the kind of a fault in it.
        node.every(_CHECK_PERIOD_S, self._report_changes)

    def statuses(self) -> Iterator[Status]:
        """Each LiDAR's faults, with the sectors that they affect."""
        latest = self.latest.named("health")
        if "health" not in latest:
            yield Status("health", OK, "No sweep yet.")
        for name, health in latest.items():
            messages = [fault.message for fault in health.faults]
            message = " ".join([*messages, health.warning]).strip()
            yield Status(name, WARN if message else OK, message or "No fault.", _sectors_by_kind(health))

    def _report_changes(self) -> None:
        faults = [(name, fault) for name, health in self.latest.named("health").items() for fault in health.faults]
        earlier = self._reported
        self._reported = {(name, fault.kind) for name, fault in faults}
        if self._reported != earlier:
            self._node.report()
        for name, fault in faults:
            if (name, fault.kind) not in earlier:
                self._node.log.warning(fault.message if name == "health" else f"{name}: {fault.message}")


def _sectors_by_kind(health: Health) -> dict[str, str]:
    """The faulty sectors in degrees, such as {"blockage": "0..45 90..135"}."""
    sectors: dict[str, list[str]] = {}
    for fault in health.faults:
        first_deg, last_deg = fault.sector_deg
        sectors.setdefault(fault.kind, []).append(f"{first_deg}..{last_deg}")
    return {kind: " ".join(each) for kind, each in sectors.items()}
