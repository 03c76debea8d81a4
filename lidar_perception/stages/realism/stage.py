"""The realism stage."""

from lidar_perception.core.settings import Settings
from lidar_perception.inference.selection import scores_realism
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.realism.regions import Regions
from lidar_perception.stages.realism.scorer import RealismScorer


class RealismStage:
    """Scores each sweep by itself. While realism is switched off or left out, it loads no network."""

    def __init__(self, settings: Settings) -> None:
        self._scorer = RealismScorer(settings) if scores_realism(settings) else None

    @property
    def backend_warning(self) -> str:
        """Why the network leaves a GPU unused, or nothing."""
        return self._scorer.network.warning if self._scorer else ""

    def score(self, prepared: PreparedSweep) -> Regions | None:
        """The sweep's regions, in the sensor's frame."""
        return self._scorer.score(prepared.xyz_from_sensor()) if self._scorer else None

    def close(self) -> None:
        """Release the network."""
        if self._scorer:
            self._scorer.close()
