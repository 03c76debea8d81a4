"""In which sweeps each fault and each warning of a run came."""

from collections.abc import Iterator, Sequence
from typing import Any

from lidar_perception.io.outputs import POINTS_TOPIC, topic_for

_MOST_EVENTS = 100  # Of each kind. A message that keeps changing must not fill the memory.
_MOST_STRETCHES = 200
_MOST_NAMED = 4
_MOST_LIDARS = 16
_PROPOSAL = "body.box"


class Events:
    """Gathers each message of each LiDAR with its stretches: the first and the last sweep, counted from 1."""

    def __init__(self) -> None:
        self._events: dict[str, dict[tuple[str, str, str], dict[str, Any]]] = {"fault": {}, "warning": {}}
        self._latest_sweep: dict[tuple[str, str], int] = {}

    def add(
        self, number: int, lidar: tuple[str, str], faults: Sequence[str], warnings: Sequence[str], proposal: str = ""
    ) -> None:
        """Take the messages of the sweep of that number, from 0. `lidar` is its LiDAR's name and frame.

        `proposal` is the warning that proposes a `body.box`. It changes as more comes into view, and the last counts.
        """
        if lidar not in self._latest_sweep and len(self._latest_sweep) >= _MOST_LIDARS:
            lidar = lidar[0], "further frames"
        sweep = number + 1
        sweep_before = self._latest_sweep.get(lidar)
        self._latest_sweep[lidar] = sweep
        for kind, messages in (("fault", faults), ("warning", warnings)):
            events = self._events[kind]
            for message in messages:
                key = *lidar, _PROPOSAL if message == proposal else message
                if key not in events and len(events) >= _MOST_EVENTS:
                    continue
                event = events.setdefault(key, {"kind": kind, "lidar": lidar[0], "frame": lidar[1], "sweeps": []})
                event["message"] = message
                _extend(event["sweeps"], sweep, sweep_before)

    def content(self) -> list[dict[str, Any]]:
        """The events as `summary.json` lists them, faults first."""
        return [event for events in self._events.values() for event in events.values()]


def _extend(stretches: list[list[int]], sweep: int, sweep_before: int | None) -> None:
    """Add a sweep to the stretches. If they grow too many, the two that lie nearest are joined."""
    if stretches and stretches[-1][1] == sweep_before:
        stretches[-1][1] = sweep
        return
    stretches.append([sweep, sweep])
    if len(stretches) > _MOST_STRETCHES:
        later = min(range(1, len(stretches)), key=lambda n: stretches[n][0] - stretches[n - 1][1])
        stretches[later - 1][1] = stretches.pop(later)[1]


def lidar_in(summary: dict[str, Any], lidar: str, frame: str) -> dict[str, Any]:
    """The part of a run's summary that is about the LiDAR of this name and frame."""
    lidars: list[dict[str, Any]] = summary.get("lidars", [])
    on_topic = [each for each in lidars if each["points_topic"] == topic_for(POINTS_TOPIC, lidar)] or [summary]
    return next((each for each in on_topic if each.get("frame") == frame), on_topic[-1])


def events_of(warning: str, summary: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The event behind one of a summary's warnings, with its LiDAR's part. One about the recording has none."""
    for event in summary.get("events", ()):
        lidar = lidar_in(summary, event["lidar"], event["frame"])
        name = f"{lidar['lidar_topic']} ({lidar['frame']}): " if "frame" in lidar else ""
        if warning == name + event["message"]:
            yield event, lidar


def in_words(stretches: Sequence[Sequence[int]]) -> str:
    """The first few stretches as a user reads them, such as "sweeps 3, 18 to 23"."""
    named = [f"{first} to {last}" if last > first else str(first) for first, last in stretches[:_MOST_NAMED]]
    is_one = stretches[0][0] == stretches[-1][1]
    rest = " and later" if len(stretches) > _MOST_NAMED else ""
    return f"{'sweep' if is_one else 'sweeps'} {', '.join(named)}{rest}"
