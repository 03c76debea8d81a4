"""What goes out on /diagnostics."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from time import monotonic
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from lidar_perception.nodes.sources import Source

OK = DiagnosticStatus.OK
WARN = DiagnosticStatus.WARN
ERROR = DiagnosticStatus.ERROR
_RECENT_ROWS = 50
_FORGOTTEN_S = 1.0
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Status:
    """The state of one part of a node. `severity` is OK, WARN or ERROR."""

    part: str
    severity: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


class Recent:
    """The last values of some figures. One thread adds, another may read."""

    def __init__(self) -> None:
        self._rows: deque[Mapping[str, float]] = deque(maxlen=_RECENT_ROWS)

    def add(self, figures: Mapping[str, float]) -> None:
        """Note the figures of one sweep or image."""
        self._rows.append(figures)

    def medians(self) -> dict[str, float]:
        """The median of each figure that was among the latest added."""
        rows = self._rows.copy()
        if not rows:
            return {}
        return {name: median(row[name] for row in rows if name in row) for name in rows[-1]}


class Latest(Generic[_Value]):
    """The latest value of each LiDAR. One thread adds, another may read."""

    def __init__(self) -> None:
        self._entries: dict[Source, tuple[float, _Value]] = {}

    def add(self, source: Source, value: _Value) -> None:
        """Replace a LiDAR's value, and forget the frames that its topic no longer brings."""
        now_s = monotonic()
        entries = {
            other: (added_s, old)
            for other, (added_s, old) in self._entries.items()
            if other.lidar != source.lidar or now_s - added_s < _FORGOTTEN_S
        }
        entries[source] = (now_s, value)
        self._entries = entries  # Replaced whole, so that a reader needs no lock.

    def named(self, part: str) -> dict[str, _Value]:
        """The values by the name of their status. The first LiDAR's is `part` alone."""
        entries = self._entries
        named: dict[str, _Value] = {}
        for source in sorted(entries):
            if source.lidar:
                name = f"{part} {source.lidar} ({source.frame})"
            elif named:
                name = f"{part} ({source.frame})"
            else:
                name = part
            _, named[name] = entries[source]
        return named


def diagnostics_message(node: Any, statuses: Iterable[Status]) -> Any:
    """A DiagnosticArray in which each status is named after the node and its part."""
    node_name = f"{node.get_namespace()}/{node.get_name()}".lstrip("/")
    message = DiagnosticArray()
    message.header.stamp = node.get_clock().now().to_msg()
    message.status = [
        DiagnosticStatus(
            name=f"{node_name}: {status.part}",
            hardware_id=node_name,
            level=status.severity,
            message=status.message,
            values=[KeyValue(key=key, value=_as_text(value)) for key, value in status.values.items()],
        )
        for status in statuses
    ]
    return message


def _as_text(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else str(value)
