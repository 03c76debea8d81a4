"""How well the cameras tell each pair of classes apart here and now, judged where the LiDAR is sure."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.core.classes import Label
from lidar_perception.stages.camera.evidence import WORTH

_KINDS = len(Label)
_KEPT_SHARE = 0.9  # The share of the earlier counts that each sweep keeps.
_PRIOR_COUNTS = 3 * np.eye(_KINDS) + 0.15  # As many points, in each sweep, speak for a camera that is mostly right.
_LEAST_TRUST = 0.15  # The LiDAR is sometimes sure and wrong.


class Reliability:
    """A confusion matrix of the cameras' labels against the LiDAR's classes, over recent sweeps.

    A camera that calls half of the sure sidewalk "road" says little against sidewalk when it says "road".
    """

    def __init__(self) -> None:
        self._counts = np.zeros((_KINDS, _KINDS))
        self._sweeps = 0.0

    def observe(self, seen: Bytes, kind: Bytes, confidence: Floats) -> None:
        """Count a sweep's points in view, by the cameras' label and the LiDAR's class and confidence."""
        sureness = np.square(np.square(confidence**2))  # The eighth power.
        counts = np.bincount(seen.astype(np.intp) * _KINDS + kind, sureness, _KINDS**2)
        self._counts = _KEPT_SHARE * self._counts + counts.reshape(_KINDS, _KINDS)
        self._sweeps = _KEPT_SHARE * self._sweeps + 1

    def trust(self, kinds: Bytes) -> Floats:
        """How far each label is to be believed against each of these kinds, up to 1.

        It is the log of how much likelier the label is on its own class than on that kind, over its usual worth.
        """
        counts = self._counts / max(self._sweeps, 1) + _PRIOR_COUNTS
        likelihood = counts / counts.sum(axis=0)
        log_ratio = np.log(likelihood.diagonal()[:, None] / likelihood[:, kinds])
        trust = np.ones((256, len(kinds)), np.float32)
        trust[:_KINDS] = np.clip(log_ratio / np.maximum(WORTH[:_KINDS, None], 1), _LEAST_TRUST, 1)
        return trust
