"""What the cameras say of each point and how much that counts, without those that do not fit the LiDAR."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.settings import Settings
from lidar_perception.stages.camera.alignment import AlignmentWatch
from lidar_perception.stages.camera.evidence import add_evidence, against, class_logits
from lidar_perception.stages.camera.reliability import Reliability
from lidar_perception.stages.camera.transfer import CameraLabels, CameraState
from lidar_perception.stages.camera.visibility import HIDDEN
from lidar_perception.stages.segmentation import Logits, Segmentation

MISCALIBRATED = (
    "Its calibration looks wrong: its classes do not meet the LiDAR's. "
    "Look at `lidar-perception inspect --overlay`, and check its tf, CameraInfo and clock."
)


@dataclass(frozen=True, eq=False)
class CameraEvidence:
    """In the sweep's order. `strength` is the most that `label` takes from another class's logit, or 0.

    `trust` is by label and by the LiDAR's `kinds`.
    """

    label: Bytes
    strength: Floats
    kinds: Bytes
    trust: Floats
    states: tuple[CameraState, ...]

    def warnings(self) -> list[str]:
        return [state.detail for state in self.states if state.detail]

    def for_points(self, weight: float) -> tuple[Bytes, Floats, Floats]:
        return self.label, self.strength, np.float32(weight) * self.trust * against(self.kinds)

    def for_stixels(self, point: Ints) -> Logits:
        return class_logits(self.label, self.strength, point, self.kinds, self.trust)


class CameraWeighting:
    """For the sweeps of one LiDAR, in order. `watches` has each camera's alignment with it."""

    def __init__(self) -> None:
        self.watches = defaultdict[str, AlignmentWatch](AlignmentWatch)
        self._reliability = Reliability()

    def weigh(self, found: CameraLabels, xyz: Floats, labels: Segmentation, settings: Settings) -> CameraEvidence:
        """`labels` must be the LiDAR's own."""
        label, strength = np.zeros(len(xyz), np.uint8), np.zeros(len(xyz), np.float32)
        states, check = {state.name: state for state in found.states}, settings.camera.check_calibration
        told, self._reliability = [], self._reliability if settings.fusion.temporal else Reliability()
        for view in found.views:
            (points, place), lens, to_camera = view.projected, view.exposure.lens, view.exposure.to_camera[0]
            watch, in_view = self.watches[view.name], xyz.take(points, axis=0)
            kinds = labels.classes.kinds.take(labels.label.take(points))
            if check:
                watch.observe(in_view, kinds, place, view.image.label, lens, to_camera)
            if check and watch.found and watch.found.wrong:
                detail = f"Camera {view.name}: {MISCALIBRATED}"
                states[view.name] = replace(states[view.name], state="miscalibrated", detail=detail, points=0)
            else:
                add_evidence(label, strength, points, in_view, view.seen, view.confidence, view.sight)
                told.append((view.seen, kinds, labels.confidence.take(points) * (view.sight != HIDDEN)))
        if told:
            self._reliability.observe(*map(np.concatenate, zip(*told, strict=True)))
        return CameraEvidence(
            label, strength, labels.kinds, self._reliability.trust(labels.kinds), tuple(states.values())
        )
