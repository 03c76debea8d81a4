"""From a cloud to the realism of its regions: grouping, the network, and the pooling of its outputs."""

import math

import numpy as np

from lidar_perception.core.arrays import Bools, Floats, Ints
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import load_bundle
from lidar_perception.kernels.jit import default_threads, kernel
from lidar_perception.stages.realism.buckets import sort_into_buckets
from lidar_perception.stages.realism.grouping import group
from lidar_perception.stages.realism.inputs import INPUT_DEFINITIONS, PatchInput, network_inputs
from lidar_perception.stages.realism.neighbours import nearest_neighbours
from lidar_perception.stages.realism.regions import CATEGORIES, Regions

_ANOMALY_SPREAD_DEG = 6.0
_LEAST_LOG_WEIGHT = -30  # Smaller weights would end as denormal numbers, which are slow.
POOLED_REGIONS = 8


class RealismScorer:
    """Scores sweeps one at a time, and keeps nothing between them."""

    def __init__(self, settings: Settings) -> None:
        bundle = load_bundle(settings.realism.model, task="realism", default="realism", commercial=settings.commercial)
        kinds = [kind for kind, definition in INPUT_DEFINITIONS.items() if definition == bundle.metadata.input]
        if not kinds or bundle.metadata.classes != CATEGORIES:
            raise InputError(
                f"{bundle.folder} needs inputs or gives classes that this release does not know. "
                "Upgrade lidar_perception, or run `realism train` again."
            )
        self._kind: PatchInput = kinds[0]
        self.network = open_network(bundle, settings.inference)
        self._threads = settings.inference.threads or default_threads()

    def score(self, xyz: Floats) -> Regions:
        """The 256 regions of a cloud, or N if that is fewer. `xyz` is (N, 3) in the sensor's frame, in any order."""
        sweep = Sweep(xyz)
        returns = _returns(sweep.xyz, sweep.valid)
        if len(returns) == 0:
            return Regions(returns, np.empty((0, len(CATEGORIES)), np.float32), np.empty(0, np.float32))
        grouping = group(returns, self._threads)
        centres = grouping.centres
        outputs = self.network(network_inputs(grouping, self._kind, self._threads))
        probabilities = pooled_probabilities(centres, outputs["logits"][: len(centres)])
        anomaly = _anomaly(centres, outputs["fault"][: len(centres), 0])
        return Regions(centres, probabilities, anomaly)

    def close(self) -> None:
        """Release the network."""
        self.network.close()


@kernel
def _returns(xyz: Floats, valid: Bools) -> Floats:
    """The valid points. Each point is written, and the next overwrites an invalid one, which spares a branch."""
    kept = np.empty_like(xyz)
    count = 0
    for i in range(len(xyz)):
        for axis in range(3):
            kept[np.uint64(count), axis] = xyz[i, axis]
        count += valid[i]
    return kept[:count]


def pools_of(centres: Floats) -> Ints:
    """For each region, the nearest ones, itself among them."""
    return nearest_neighbours(sort_into_buckets(centres), centres, POOLED_REGIONS)


def pooled_probabilities(centres: Floats, logits: Floats) -> Floats:
    """Each region's probability for each category.

    Logits are averaged over the nearest regions, so that one with little evidence follows its neighbours.
    """
    pooled = logits[pools_of(centres)].mean(1)
    odds = np.exp(pooled - pooled.max(1, keepdims=True))
    return np.asarray(odds / odds.sum(1, keepdims=True), np.float32)


def _anomaly(centres: Floats, fault_log_odds: Floats) -> Floats:
    """The evidence for a fault, pooled over regions in the same direction: a sensor's faults follow its beams."""
    azimuth = np.arctan2(centres[:, 1], centres[:, 0])
    log_weights = (np.cos(azimuth[:, None] - azimuth) - 1) / math.radians(_ANOMALY_SPREAD_DEG) ** 2
    weights = np.exp(np.maximum(log_weights, _LEAST_LOG_WEIGHT))
    log_odds = (weights * fault_log_odds).sum(1) / weights.sum(1)
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2), np.float32)  # A sigmoid that cannot overflow.
