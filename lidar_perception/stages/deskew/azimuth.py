"""Times for a cloud that has none, from how far the LiDAR had turned.

Angles are in turns here. A point's bearing is its azimuth, counted clockwise. Where the turn began is read from the
order of the points, which drivers store either firing by firing or beam by beam.
"""

import math

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.sweep import Sweep

_SLACK_TURNS = 0.05  # How far the beams of one firing may differ in bearing.

# The order of firing is judged at this many places in the cloud, by this many points at each.
_BLOCKS = 64
_BLOCK_POINTS = 64
_FEWEST_RETURNS = 4 * _BLOCKS
_LONGEST_SWEEP_TURNS = 1.25
_CROPPED_BELOW_TURNS = 0.75
_LEAST_SHARE_IN_ORDER = 0.9

# A cloud that is stored beam by beam mostly steps clockwise, seldom changes its beam, and goes all round.
_LEAST_SHARE_CLOCKWISE = 0.8
_MOST_SHARE_OF_CHANGES = 0.1
_SECTORS = 16
_MOST_BEAMS = 256


def times_from_azimuth(sweep: Sweep, period_s: float) -> Floats:
    """Each point's time within one turn that ends at the stamp.

    The points' order shows where the turn began. Failing that, it is taken to have begun at the rear.
    """
    clockwise = -np.arctan2(sweep.xyz[:, 1], sweep.xyz[:, 0]) / np.float32(math.tau)
    turns = clockwise - np.float32(0.5)
    returns = np.flatnonzero(sweep.valid)
    if len(returns) >= _FEWEST_RETURNS:
        bearing = clockwise[returns].astype(np.float64)
        for found in (_by_firing(bearing), _by_firing(-bearing), _by_beam(bearing, _beams(sweep)[returns])):
            if found is not None:
                turns[returns] = found
                break
    return np.asarray(turns * period_s, np.float32)


def _wrapped(turns: Doubles) -> Doubles:
    """The same angles, from minus to plus half a turn."""
    return np.asarray(turns - np.rint(turns))


def _by_firing(bearing: Doubles) -> Doubles | None:
    """Each point's turns from the sweep's end, or None if the points are not in the order of their firing."""
    starts = np.linspace(0, len(bearing) - _BLOCK_POINTS, _BLOCKS).astype(np.intp)
    blocks = bearing[starts[:, None] + np.arange(_BLOCK_POINTS)]
    block_bearing = np.angle(np.exp(1j * math.tau * blocks).mean(axis=1)) / math.tau
    steps = (np.diff(block_bearing) + _SLACK_TURNS) % 1 - _SLACK_TURNS  # A blind sector is passed forwards.
    if not _SLACK_TURNS < steps.sum() < _LONGEST_SWEEP_TURNS:
        return None

    # The blocks' bearings are unwrapped first, and then each point's to lie near its block's.
    block_turns = block_bearing[0] + np.r_[0, np.cumsum(steps)]
    block = np.searchsorted(starts, np.arange(len(bearing)), side="right") - 1
    expected = block_turns[block]
    turns = expected + (bearing - expected + 2 * _SLACK_TURNS) % 1 - 2 * _SLACK_TURNS
    if np.mean(np.abs(turns - expected) < 2 * _SLACK_TURNS) < _LEAST_SHARE_IN_ORDER:
        return None

    rear = math.floor(block_turns[0] + 0.5) + 0.5
    end_is_unseen = steps.sum() < _CROPPED_BELOW_TURNS and block_turns[-1] < rear
    end = rear if end_is_unseen else np.mean(turns[-_BLOCK_POINTS:])
    return np.asarray(turns - end)


def _beams(sweep: Sweep) -> Doubles:
    """Each point's ring, or else its row in the cloud."""
    if sweep.ring is not None:
        return sweep.ring.astype(np.float64)
    row_length = sweep.shape[1] if sweep.shape else len(sweep)
    return np.arange(len(sweep), dtype=np.float64) // row_length


def _by_beam(bearing: Doubles, beam: Doubles) -> Doubles | None:
    """Each point's turns from the sweep's end, or None if the cloud is not one clockwise turn after another.

    KITTI's turns run the other way, because they were sorted afterwards, and so do not show where the sweep began.
    """
    steps = _wrapped(np.diff(bearing))
    changes = np.diff(beam) != 0
    if np.mean(steps > 0) < _LEAST_SHARE_CLOCKWISE or changes.mean() > _MOST_SHARE_OF_CHANGES:
        return None
    sectors_seen = np.unique(np.floor(bearing[::7] * _SECTORS))
    if len(sectors_seen) < _SECTORS - 1:
        return None

    # The sweep began at the circular median of the bearings at which its beams begin.
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    firsts = bearing[starts]
    distances = np.abs(_wrapped(firsts[:_MOST_BEAMS, None] - firsts[:_MOST_BEAMS]))
    beginning = firsts[distances.sum(axis=1).argmin()]
    own_first = np.repeat(firsts, np.diff(np.r_[starts, len(bearing)]))
    late = (own_first - beginning + _SLACK_TURNS) % 1 - _SLACK_TURNS
    return np.asarray(late + (bearing - own_first) % 1 - 1)
