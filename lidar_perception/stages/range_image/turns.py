"""Which points of a cloud belong to one turn of one LiDAR, told by the order of their azimuths.

A cloud in firing order goes round once for each spinning LiDAR in it: turn after turn, or with the turns interleaved.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats

_CLEAR_M = 2.0  # The azimuths of nearer points depend too much on where exactly the LiDAR is.
_JUMP_DEG = 30.0  # The lasers of one firing lie closer together than this.
_TURN_DEG = 360.0
_LONGEST_TURN_DEG = 385.0  # A driver that cuts by time lets a turn overlap itself.
_REVERSED_DEG = 90.0  # After going back this far, the points are those of a LiDAR that spins the other way.
_LEAST_SHARE = 0.15  # Of the points, for one turn.
_FEWEST_POINTS = 2000
_FEWEST_ALTERNATIONS = 40
_BLOCKS = 120
_MOST_WANDER_DEG = 540.0  # All steps of a turn's mean azimuth together, whichever way they go.


def turns_of(xyz: Floats) -> Bytes | None:
    """For each point, the number of its turn, or None unless the cloud holds several. No-returns must be NaN or 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        squared_distance = xyz[:, 0] ** 2 + xyz[:, 1] ** 2
    clear = np.flatnonzero((squared_distance > _CLEAR_M**2) & np.isfinite(squared_distance))
    if len(clear) < _FEWEST_POINTS:
        return None
    azimuth_deg = np.degrees(np.arctan2(xyz[clear, 1], xyz[clear, 0]))
    jumps = np.flatnonzero(np.abs(_wrapped(np.diff(azimuth_deg))) > _JUMP_DEG)
    if len(jumps) >= _FEWEST_ALTERNATIONS:
        turn = _interleaved(azimuth_deg, azimuth_deg[[jumps[0], jumps[0] + 1]])
    else:
        turn = _one_after_another(azimuth_deg)
    counts = np.bincount(turn)
    if len(counts) < 2 or counts.min() < _LEAST_SHARE * len(clear):
        return None
    if not all(_goes_round_once(azimuth_deg[turn == number]) for number in range(len(counts))):
        return None
    spans = np.diff(clear[1:], prepend=0, append=len(xyz))  # Any other point goes with the clear one before it.
    return np.repeat(turn, spans)


def _one_after_another(azimuth_deg: Array) -> Bytes:
    """The turns of a cloud in which each LiDAR's points stand together."""
    turn = np.zeros(len(azimuth_deg), np.uint8)
    fewest = _LEAST_SHARE * len(azimuth_deg)
    start = 0
    while True:
        length = _length_of_turn(azimuth_deg[start:], int(fewest))
        start += length
        if length < fewest or len(azimuth_deg) - start < fewest:
            return turn
        turn[start:] += 1


def _length_of_turn(azimuth_deg: Array, fewest: int) -> int:
    """How many points the first turn has. Its `fewest` first points show which way it spins."""
    steps_deg = _wrapped(np.diff(azimuth_deg))
    is_jump = np.abs(steps_deg) > _JUMP_DEG
    if steps_deg[:fewest][~is_jump[:fewest]].sum() < 0:
        steps_deg = -steps_deg
    steps_deg[steps_deg < -_JUMP_DEG] += _TURN_DEG  # A stretch without returns is crossed forwards, however wide.
    turned_deg = np.cumsum(steps_deg, dtype=np.float64)
    end = int(np.argmax(np.minimum(turned_deg, _LONGEST_TURN_DEG)))
    goes_on = turned_deg[end] >= _LONGEST_TURN_DEG
    if not goes_on and turned_deg[end] - turned_deg[-1] < _REVERSED_DEG:
        return len(azimuth_deg)
    closing = np.flatnonzero(is_jump[: end + 1] & (turned_deg[: end + 1] > _TURN_DEG - _JUMP_DEG))
    if len(closing):
        return int(closing[-1]) + 1
    return int(np.count_nonzero(turned_deg[:end] < _TURN_DEG)) + 1


def _interleaved(azimuth_deg: Array, first_headings_deg: Array) -> Bytes:
    """The turns of two LiDARs whose points are in the order of time. Each is followed by the way that it faces."""
    headings_deg = first_headings_deg.copy()
    turns = []
    for block in np.array_split(azimuth_deg, _BLOCKS):
        offsets_deg = _wrapped(block - headings_deg[:, None])
        turn = np.abs(offsets_deg).argmin(axis=0)
        for number in np.unique(turn):
            headings_deg[number] += offsets_deg[number, turn == number].mean()
        turns.append(turn)
    return np.concatenate(turns).astype(np.uint8)


def _goes_round_once(azimuth_deg: Array) -> bool:
    """Whether the azimuth moves on steadily, as it does neither in a cloud stored beam by beam nor in a raster."""
    blocks = azimuth_deg[: len(azimuth_deg) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1)
    offsets_deg = _wrapped(blocks - blocks[:, :1])
    means_deg = blocks[:, 0] + offsets_deg.mean(axis=1)
    is_narrow = np.median(np.ptp(offsets_deg, axis=1)) < _JUMP_DEG
    return bool(is_narrow and np.abs(_wrapped(np.diff(means_deg))).sum() < _MOST_WANDER_DEG)


def _wrapped(angle_deg: Array) -> Array:
    """The same angles, from -180 to 180 degrees."""
    return np.asarray(angle_deg - _TURN_DEG * np.rint(angle_deg / _TURN_DEG))
