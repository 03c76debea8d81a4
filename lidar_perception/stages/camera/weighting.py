"""The cameras' labels weighted as evidence, without those of cameras whose calibration does not fit the LiDAR."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera.alignment import AlignmentWatch
from lidar_perception.stages.camera.evidence import add_evidence, against, class_logits
from lidar_perception.stages.camera.reliability import Reliability
from lidar_perception.stages.camera.transfer import CameraLabels, CameraState, View
from lidar_perception.stages.camera.visibility import HIDDEN
from lidar_perception.stages.segmentation import Logits, Segmentation

MISCALIBRATED = (
    "Its calibration looks wrong: its classes do not meet the LiDAR's. "
    "Look at `lidar-perception inspect --overlay`, and check its tf, CameraInfo and clock."
)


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
    """Weights the cameras' labels for the sweeps of one LiDAR, in order. `watches` has each camera's alignment."""

    def __init__(self) -> None:
        self.watches = defaultdict[str, AlignmentWatch](AlignmentWatch)
        self._reliability = Reliability()

    def weigh(self, found: CameraLabels, xyz: Floats, labels: Segmentation, settings: Settings) -> CameraEvidence:
        """The evidence in the cameras' views of the next sweep. They are judged by `labels`, the LiDAR's own."""
        if not settings.fusion.temporal:
            self._reliability = Reliability()
        label = np.zeros(len(xyz), np.uint8)
        strength = np.zeros(len(xyz), np.float32)
        states = {state.name: state for state in found.states}
        compared = []
        for view in found.views:
            points = view.projected.points
            in_view = xyz.take(points, axis=0)
            kinds = labels.classes.kinds.take(labels.label.take(points))
            if settings.camera.check_calibration and self._is_miscalibrated(view, in_view, kinds):
                detail = f"Camera {view.name}: {MISCALIBRATED}"
                states[view.name] = replace(states[view.name], state="miscalibrated", detail=detail, points=0)
                continue
            add_evidence(label, strength, points, in_view, view.seen, view.confidence, view.sight)
            lidar_confidence = labels.confidence.take(points) * (view.sight != HIDDEN)
            compared.append((view.seen, kinds, lidar_confidence))
        if compared:
            self._reliability.observe(*map(np.concatenate, zip(*compared, strict=True)))
        trust = self._reliability.trust(labels.kinds)
        return CameraEvidence(label, strength, labels.kinds, trust, tuple(states.values()))

    def _is_miscalibrated(self, view: View, xyz: Floats, kinds: Bytes) -> bool:
        """Show the points in view and their classes to the camera's watch, and return its verdict."""
        watch = self.watches[view.name]
        exposure = view.exposure
        watch.observe(xyz, kinds, view.projected.place, view.image.label, exposure.lens, exposure.cloud_to_camera[0])
        return watch.found is not None and watch.found.wrong
