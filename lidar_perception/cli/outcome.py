"""How `run` and `demo` end: what was found, and where to look."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import typer

_NAME_WIDTH = 12
_LINE_WIDTH = 100
_NEXT_LINE = "\n" + " " * _NAME_WIDTH
_UNBROKEN_SPACE = "\0"  # It stands for a space at which a line must not end.
_LEAST_SHOWN_PERCENT = 0.1


def print_outcome(summary: dict[str, Any], out: Path, **more_places: str) -> None:
    """Print a run's warnings, its main figures, and where its files are. `more_places` become further rows."""
    from lidar_perception.offline.run import BAG, REPORT, SUMMARY

    for camera in summary.get("calibration", ()):
        print(camera["message"])
    print_warnings(summary)
    out = out.resolve()
    places = {"Report": f"{out / REPORT} (open it in a browser)", "Bag": out / BAG, "Summary": out / SUMMARY}
    for rows in (_findings(summary), places | more_places):
        print()
        for name, value in rows.items():
            print(f"{name:{_NAME_WIDTH}}{value}")


def print_warnings(summary: dict[str, Any], prefix: str = "") -> None:
    """Print each of a run's warnings to the standard error, with how often it came, and when unless always."""
    for warning in summary["warnings"]:
        when = _when(warning, summary)
        typer.echo(f"{prefix}warning ({warning['count']}x): {warning['message']}{when}", err=True)


def _when(warning: dict[str, Any], summary: dict[str, Any]) -> str:
    """A sentence that names a warning's sweeps. It is empty for one about all sweeps or about the recording."""
    from lidar_perception.offline.events import events_of, in_words

    for event, lidar in events_of(warning["message"], summary):
        if warning["count"] < lidar["sweeps"]:
            return f" (In {in_words(event['sweeps'])}.)"
    return ""


def _findings(summary: dict[str, Any]) -> dict[str, str]:
    sweeps = summary["sweeps"]
    sensor = summary["sensor"]
    if summary["lidar_topic"]:
        sensor += f" on {summary['lidar_topic']}"
    cameras = (f"{name} ({_served(states, sweeps)})" for name, states in summary["cameras"].items())
    return {
        "Sensor": sensor,
        "Sweeps": f"{sweeps:,}, of {summary['points'] // sweeps:,} points on average",
        "Classes": _classes(summary["class_percent"]) or "none, as no cloud has returns",
        "Stixels": f"{summary['stixels_per_sweep']:,} per sweep",
        "Cameras": _NEXT_LINE.join(cameras) or "none used",
        "Time": f"{summary['timings_ms']['total']['median']:.0f} ms per sweep (median)",
    }


def _served(states: dict[str, int], sweeps: int) -> str:
    """How often a camera was used, and why it was left out of the other sweeps."""
    faults = [f"{state} in {count:,}" for state, count in states.items() if state != "ok"]
    return ", ".join([f"used in {states.get('ok', 0):,} of {sweeps:,}", *faults])


def _classes(class_percent: dict[str, float]) -> str:
    """The classes with their shares, the most frequent first. A line never ends between a class and its share."""
    shares = []
    for name, percent in Counter(class_percent).most_common():
        figure = f"{percent:.1f}" if percent >= _LEAST_SHOWN_PERCENT else f"<{_LEAST_SHOWN_PERCENT}"
        shares.append(_UNBROKEN_SPACE.join([name, figure, "%"]))
    lines = textwrap.wrap(", ".join(shares), _LINE_WIDTH - _NAME_WIDTH, break_on_hyphens=False)
    return _NEXT_LINE.join(lines).replace(_UNBROKEN_SPACE, " ")
