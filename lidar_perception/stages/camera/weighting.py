"""The cameras' labels weighted as evidence, without those of cameras whose calibration does not fit the LiDAR."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera.alignment import AlignmentWatch
from lidar_perception.stages.camera.evidence import add_evidence, against, class_logits
from lidar_perception.stages.camera.fit import Pairing, sample_of
from lidar_perception.stages.camera.reliability import Reliability
from lidar_perception.stages.camera.transfer import CameraLabels, CameraState
from lidar_perception.stages.camera.verdict import MISCALIBRATED
from lidar_perception.stages.camera.visibility import HIDDEN
from lidar_perception.stages.segmentation import Logits, Segmentation

_MISSES = "Its classes miss the LiDAR's, so it is left out. Look at `lidar-perception inspect --overlay`."


@dataclass(frozen=True, eq=False)
class CameraEvidence:
    """What all cameras together say of a sweep's points, and how much that counts."""

    label: Bytes  # For each point, or 0.
    strength: Floats  # For each point, the most that its label takes from another class's logit.
    kinds: Bytes  # The classes that the LiDAR's network tells apart.
    trust: Floats  # By label and by kind.
    states: tuple[CameraState, ...]

    def warnings(self) -> list[str]:
        """What is wrong with each camera that has a fault."""
        return [state.detail for state in self.states if state.detail]

    def for_points(self, weight: float) -> tuple[Bytes, Floats, Floats]:
        """Each point's label and strength, and the share of a strength that each kind loses, by label and kind."""
        return self.label, self.strength, np.float32(weight) * self.trust * against(self.kinds)

    def for_stixels(self, point: Ints) -> Logits:
        """The evidence as logits in a range image, of which `point` has each pixel's point."""
        return class_logits(self.label, self.strength, point, self.kinds, self.trust)


class CameraWeighting:
    """Weights the cameras' labels for the sweeps of one LiDAR, in order."""

    def __init__(self) -> None:
        self._watches = defaultdict[str, AlignmentWatch](AlignmentWatch)
        self._reliability = Reliability()

    def weigh(self, found: CameraLabels, xyz: Floats, labels: Segmentation, settings: Settings) -> CameraEvidence:
        """The evidence in the cameras' views of the next sweep. They are judged by `labels`, the LiDAR's own."""
        if not settings.fusion.temporal:
            self._reliability = Reliability()
        label = np.zeros(len(xyz), np.uint8)
        strength = np.zeros(len(xyz), np.float32)
        states = self._judged(found, xyz, labels, settings)
        compared = []
        for view in found.views:
            if states[view.name].state != "ok":
                continue
            points = view.projected.points
            in_view = xyz.take(points, axis=0)
            kinds = labels.classes.kinds.take(labels.label.take(points))
            add_evidence(label, strength, points, in_view, view.seen, view.confidence, view.sight)
            lidar_confidence = labels.confidence.take(points) * (view.sight != HIDDEN)
            compared.append((view.seen, kinds, lidar_confidence))
        if compared:
            self._reliability.observe(*map(np.concatenate, zip(*compared, strict=True)))
        trust = self._reliability.trust(labels.kinds)
        return CameraEvidence(label, strength, labels.kinds, trust, tuple(states.values()))

    def _judged(
        self, found: CameraLabels, xyz: Floats, labels: Segmentation, settings: Settings
    ) -> dict[str, CameraState]:
        """Each camera's state by its name, with the verdict on its calibration."""
        states = {state.name: state for state in found.states}
        if not settings.camera.check_calibration:
            return states
        views = *found.views, *found.empty_views
        if views:
            sample = sample_of(xyz, labels.classes.kinds.take(labels.label), labels.confidence)
        for view in views:
            exposure = view.exposure
            pairing = Pairing(sample, view.image, exposure.lens, exposure.cloud_to_camera[0])
            verdict = self._watches[view.name].observe(pairing)
            state = states[view.name]
            if verdict.calibration == "wrong":
                detail = f"Camera {view.name}: {MISCALIBRATED}"
                states[view.name] = replace(state, state="miscalibrated", detail=detail, points=0, verdict=verdict)
            elif state.state == "ok" and verdict.misses:
                detail = f"Camera {view.name}: {_MISSES}"
                states[view.name] = replace(state, state="unusable", detail=detail, points=0, verdict=verdict)
            elif state.state == "ok":
                states[view.name] = replace(state, verdict=verdict)
        return {name: state if state.verdict else state.unjudged() for name, state in states.items()}
