"""Which points of a concatenated cloud are whose. Each LiDAR's points stand together, in any order of the LiDARs."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.range_image.rays import Pairs, agreement, neighbour_pairs, pairs_at

_SAMPLED_PAIRS = 1500
_SWITCH_COST = 5.0  # What a change of LiDAR costs, in agreeing pairs.
_BORDER_PAIRS = 6  # The exact border is sought within so many sampled pairs on either side.


def owners_of(sweep: Sweep, lidars_in_cloud: list[Doubles]) -> Bytes:
    """For each point, the index of its LiDAR. A sample gives the rough borders, and all points there the exact ones."""
    pairs = neighbour_pairs(sweep, _SAMPLED_PAIRS)
    owners = np.zeros(len(sweep), np.uint8)
    if len(pairs.place) == 0:
        return owners
    owner_of_pair = best_split(pairs, lidars_in_cloud)
    owners[:] = owner_of_pair[0]
    for last in np.flatnonzero(owner_of_pair[1:] != owner_of_pair[:-1]):
        before = owner_of_pair[last]
        after = owner_of_pair[last + 1]
        around = np.clip([last - _BORDER_PAIRS, last + 1 + _BORDER_PAIRS], 0, len(owner_of_pair) - 1)
        start, stop = pairs.place[around]
        nearby = pairs_at(sweep, np.arange(start, stop, dtype=np.int32))
        lead = agreement(nearby, lidars_in_cloud[before]) - agreement(nearby, lidars_in_cloud[after])
        border = nearby.place[np.argmax(np.cumsum(lead))] + 1
        owners[border:] = after
    return owners


def best_split(pairs: Pairs, lidars_in_cloud: list[Doubles]) -> Bytes:
    """For each pair, the index of the LiDAR that it agrees with, changing from one to another only seldom."""
    return _best_path(np.stack([agreement(pairs, pose) for pose in lidars_in_cloud], axis=1))


@kernel
def _best_path(gains: Doubles) -> Bytes:
    """The column for each row that gains the most in all, less the cost of switching, by Viterbi's algorithm."""
    total = np.zeros(gains.shape[1])
    came_from = np.empty(gains.shape, np.uint8)
    for n in range(len(gains)):
        leader = np.argmax(total)
        switched = total[leader] - _SWITCH_COST
        for k in range(len(total)):
            came_from[n, k] = k if total[k] >= switched else leader
            total[k] = max(total[k], switched) + gains[n, k]

    path = np.empty(len(gains), np.uint8)
    k = int(np.argmax(total))
    for n in range(len(gains) - 1, -1, -1):
        path[n] = k
        k = int(came_from[n, k])
    return path
