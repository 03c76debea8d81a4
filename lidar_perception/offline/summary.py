"""The figures of a run, as `summary.json` holds them."""

from array import array
from collections import Counter, defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np

from lidar_perception import __version__
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.outputs import POINTS_TOPIC, topic_for
from lidar_perception.io.source import Recording
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result
from lidar_perception.stages.body import BoxProposal
from lidar_perception.stages.health.faults import Fault
from lidar_perception.stages.segmentation.familiarity import is_unfamiliar

_MOST_WARNINGS = 50
_MOST_LIDARS = 16  # More frames than this are no rig, but a frame_id that keeps changing.
_OF_THE_RUN = "format_version", "version", "recording", "backend", "precision", "own_classes"


class Summaries:
    """The summaries of all of a recording's LiDARs."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._lidars: defaultdict[tuple[str, str], Summary] = defaultdict(Summary)

    def add(self, result: Result, lidar: str) -> None:
        """Count a sweep's result towards its LiDAR's summary."""
        key = lidar, result.sweep.frame
        if key not in self._lidars and len(self._lidars) >= _MOST_LIDARS:
            key = lidar, "further frames"
        self._lidars[key].add(result)

    def content(self, pipeline: Pipeline) -> dict[str, Any]:
        """All of `summary.json`. The first LiDAR's figures stand at the top; with several, `lidars` has each one's."""
        lidars = sorted(self._lidars.items(), key=lambda item: item[0][0])
        each = [summary.content(self._recording, pipeline) for _, summary in lidars]
        warnings = self._recording.warnings.copy()
        for ((topic, frame), summary), content in zip(lidars, each, strict=True):
            content["lidar_topic"] = topic or content["lidar_topic"]
            name = f"{content['lidar_topic']} ({frame}): " if each[1:] else ""
            warnings.update({name + text: count for text, count in summary.warnings().items()})
        top = each[0] | {"warnings": _listed(warnings)}
        if each[1:]:
            top["lidars"] = [
                {"frame": frame, "points_topic": topic_for(POINTS_TOPIC, topic)}
                | {key: value for key, value in content.items() if key not in _OF_THE_RUN}
                for ((topic, frame), _), content in zip(lidars, each, strict=True)
            ]
        return top


def _listed(warnings: Counter[str]) -> list[dict[str, Any]]:
    return [{"message": text, "count": count} for text, count in warnings.most_common(_MOST_WARNINGS)]


class Summary:
    """The figures of one LiDAR, gathered sweep by sweep."""

    def __init__(self) -> None:
        self._labels = np.zeros(256, np.int64)
        self._series: defaultdict[str, array[float]] = defaultdict(lambda: array("f"))
        self._timings: defaultdict[str, array[float]] = defaultdict(lambda: array("f"))
        self._views: Counter[tuple[str, int, int, str]] = Counter()
        self._mountings: Counter[str] = Counter()
        self._platforms: Counter[str] = Counter()
        self._deskew: Counter[str] = Counter()
        self._cameras: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._warnings: Counter[str] = Counter()
        self._removed: Counter[str] = Counter()
        self._proposal: BoxProposal | None = None
        self._sweeps_with_proposal = 0
        self._faults: dict[Fault, dict[str, Any]] = {}

    def add(self, result: Result) -> None:
        """Count the next sweep's result."""
        image = result.image
        self._labels += np.bincount(result.label, minlength=256)
        self._views[image.sensor.name, image.point.shape[0], image.point.shape[1], image.rows_from] += 1
        self._mountings[result.mounting.source] += 1
        self._platforms[result.platform] += 1
        for fault in result.health.faults:
            if fault not in self._faults:
                self._faults[fault] = asdict(fault) | {"first_sweep": self._deskew.total(), "sweeps": 0}
            self._faults[fault]["sweeps"] += 1
        self._warnings.update(filter(None, [result.health.warning, *(fault.message for fault in result.health.faults)]))
        self._deskew[result.deskew_mode] += 1
        self._removed.update(result.removed)
        self._add_warnings(result)
        for camera in result.cameras:
            self._cameras[camera.name][camera.state] += 1
        values = {"fill": image.fill, "height": result.mounting.height_m, "stixels": len(result.stixels)}
        values |= {"obstacles": len(result.obstacles.points), "objects": len(result.objects)}
        if result.realism is not None and len(result.realism.centres):
            values["realism"] = result.realism.score
        if result.unfamiliarity is not None:
            values["unfamiliar"] = 100 * is_unfamiliar(result.unfamiliarity)
        for name, value in values.items():
            self._series[name].append(value)
        if self._deskew.total() == 2:  # The first sweep's times include loading code.
            self._timings.clear()
        for stage, milliseconds in result.timings_ms.items():
            self._timings[stage].append(milliseconds)

    def _add_warnings(self, result: Result) -> None:
        """A proposed `body.box` changes as more comes into view, so only the latest is kept."""
        proposal = result.body_proposal
        self._warnings.update(text for text in result.warnings if not proposal or text != proposal.message)
        if proposal:
            self._proposal = proposal
            self._sweeps_with_proposal += 1

    def warnings(self) -> Counter[str]:
        """Each warning, with the number of sweeps that gave it."""
        return self._warnings + Counter({self._proposal.message: self._sweeps_with_proposal} if self._proposal else {})

    def content(self, recording: Recording, pipeline: Pipeline) -> dict[str, Any]:
        """This LiDAR's part of `summary.json`."""
        means = {name: round(float(np.mean(values)), 3) for name, values in self._series.items()}
        name, rows, columns, rows_from = self._views.most_common(1)[0][0]
        returns = int(self._labels[1:].sum())
        return {
            "format_version": 1,
            "version": __version__,
            "recording": str(recording.path),
            "lidar_topic": recording.lidar_topic if isinstance(recording, BagRecording) else None,
            "sweeps": self._deskew.total(),
            "points": int(self._labels.sum()),
            "sensor": name,
            "range_image": {"rows": rows, "columns": columns, "rows_from": rows_from, "fill": means["fill"]},
            "mounting": {"height_m": means["height"], "source": self._mountings.most_common(1)[0][0]},
            "platform": self._platforms.most_common(1)[0][0],
            "deskew": dict(self._deskew.most_common()),
            "cameras": {camera: dict(states) for camera, states in self._cameras.items()},
            "backend": pipeline.backend,
            "precision": pipeline.precision,
            "own_classes": [each.model_dump(exclude_defaults=True) for each in pipeline.classes.own],
            "class_percent": {
                pipeline.classes.name_of(label): round(100 * int(count) / returns, 3)
                for label, count in enumerate(self._labels)
                if label and count
            },
            "stixels_per_sweep": round(means["stixels"]),
            "obstacle_points_per_sweep": round(means["obstacles"]),
            "removed_points": dict(self._removed),
            "body_box": self._proposal.box if self._proposal else None,
            "objects_per_sweep": round(means["objects"], 1),
            "unfamiliar_percent": means.get("unfamiliar"),
            "realism_score": means.get("realism"),
            "faults": list(self._faults.values()),
            "timings_ms": {
                stage: {"median": round(float(np.median(values)), 2), "p99": round(float(np.quantile(values, 0.99)), 2)}
                for stage, values in self._timings.items()
            },
            "warnings": _listed(self.warnings()),
        }
