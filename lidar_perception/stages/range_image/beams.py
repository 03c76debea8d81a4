"""Which beam each point belongs to, from a ring field, a cloud's shape, its order or its geometry.

These sources are tried in turn. A numbering is right if the points of each beam keep to one elevation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.core.sweep import MAX_BEAMS, Sweep
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.range_image.cones import hdl_64e_beams, nearest_beams
from lidar_perception.stages.range_image.directions import Directions

_WIDEST_BEAM_DEG = 1.0
_FEWEST_BEAMS = 8
_FEWEST_RINGS = 2  # A ring field needs less proof than a numbering that was guessed.
_LEAST_CORRELATION = 0.98
_FULL_WEIGHT_FROM_M = 30.0
_BACKLASH_DEG = 15.0  # How far the azimuth may step back within one turn.
_NEW_FAN_DEG = 3.0  # Where the elevation steps back by this much, another LiDAR's beams begin.
_MOST_TURNS = 400


@dataclass(frozen=True)
class Beams:
    """A numbering of a sweep's points by beam."""

    source: str  # "ring", "shape", "unfolding" or "cones".
    number: Ints  # For each point.
    elevations_deg: Doubles  # Each beam's mean, or NaN if it has no return.
    spread_deg: float  # The mean of the beams' standard deviations.

    @property
    def seen(self) -> Ints:
        """The numbers of the beams that have returns."""
        return np.flatnonzero(np.isfinite(self.elevations_deg)).astype(np.int32)

    @property
    def trend(self) -> int:
        """1 if the numbers rise with elevation, -1 if they fall, 0 if they are in firing order."""
        ranks = np.argsort(np.argsort(self.elevations_deg[self.seen]))
        count = len(ranks)
        if count < 2:
            return 0
        spearman = 1 - 6 * np.sum((ranks - np.arange(count)) ** 2) / (count**3 - count)
        return int(np.sign(spearman)) if abs(spearman) > _LEAST_CORRELATION else 0


def find_beams(sweep: Sweep, directions: Directions, *, moved: bool = False) -> Beams | None:
    """The first numbering under which each beam keeps to one elevation. `moved` clouds came in another frame."""
    for source, numberings in _numberings(sweep, directions, moved):
        best = min((_measured(source, number, directions) for number in numberings), key=_rank)
        if _is_convincing(best):
            return best
    return None


def _measured(source: str, number: Ints, directions: Directions) -> Beams:
    elevations_deg, spread_deg = _measure(number, directions.range_m, directions.elevation_deg)
    return Beams(source, number, elevations_deg, spread_deg)


def _rank(beams: Beams) -> tuple[bool, int, float]:
    """The order of one source's numberings: those with thin beams come first, and of these that with the fewest."""
    return beams.spread_deg > _WIDEST_BEAM_DEG, len(beams.seen), beams.spread_deg


def _is_convincing(beams: Beams) -> bool:
    count = len(beams.seen)
    is_thin = beams.spread_deg < _WIDEST_BEAM_DEG
    if beams.source == "ring":
        if is_thin:
            return count >= _FEWEST_RINGS
        # A tilted frame bends the beams, but a ring field that follows elevation is still right.
        return count >= _FEWEST_BEAMS and beams.trend != 0
    return is_thin and count >= _FEWEST_BEAMS and (beams.source != "unfolding" or beams.trend != 0)


def _numberings(sweep: Sweep, directions: Directions, moved: bool) -> Iterator[tuple[str, list[Ints]]]:
    """Each source with the numberings that it offers. The costly ones come last, and are made only if needed."""
    if sweep.ring is not None:
        yield "ring", [sweep.ring]
    if sweep.shape and min(sweep.shape) > 1:
        yield "shape", [index.ravel() for index in np.indices(sweep.shape, np.int32)]
    seams_deg = [0.0, 180.0]
    if moved and len(sweep):  # Its heading may be lost, but the beams start where the first return is.
        seams_deg.append(float(directions.azimuth_deg[np.argmax(sweep.valid)]))
    unfolded = [_unfold(directions.range_m, directions.azimuth_deg, seam) for seam in seams_deg]
    yield "unfolding", unfolded
    by_cones = hdl_64e_beams(sweep)
    if by_cones is not None:
        yield "cones", [by_cones]
    if moved:
        yield "unfolding", [_first_fan(number, directions) for number in unfolded]


def _first_fan(number: Ints, directions: Directions) -> Ints:
    """The numbering with only the first LiDAR's beams.

    Where the elevations start over, points of another LiDAR follow. They join the beams that they are nearest to.
    """
    means_deg, _ = _measure(number, directions.range_m, directions.elevation_deg)
    steps_deg = np.diff(means_deg[:_MOST_TURNS])
    if not _FEWEST_BEAMS < len(means_deg) <= _MOST_TURNS or not np.isfinite(steps_deg).all():
        return number
    steps_back = np.flatnonzero(steps_deg * np.sign(np.median(steps_deg)) < -_NEW_FAN_DEG)
    if len(steps_back) == 0:
        return number
    last_beam = steps_back[0]
    rising = np.argsort(means_deg[: last_beam + 1]).astype(np.int32)
    later = np.flatnonzero(number > last_beam)
    joined = number.copy()
    joined[later] = rising[nearest_beams(means_deg[rising], directions.elevation_deg[later])]
    return joined


@kernel
def _unfold(range_m: Floats, azimuth_deg: Floats, seam_deg: float) -> Ints:
    """Count the turns of a cloud that is stored beam by beam (Triess, LiDAR Domain Adaptation, 2022)."""
    votes = 0
    for i in range(1, len(range_m)):
        votes += int(azimuth_deg[i] > azimuth_deg[i - 1]) - int(azimuth_deg[i] < azimuth_deg[i - 1])
    sense = 1.0 if votes >= 0 else -1.0

    number = np.zeros(len(range_m), np.int32)
    turns = 0
    previous_deg = -1.0
    for i in range(len(range_m)):
        if range_m[i] > 0:
            phase_deg = sense * (azimuth_deg[i] - seam_deg)
            phase_deg += 360.0 if phase_deg < 0 else 0.0
            if phase_deg < previous_deg - _BACKLASH_DEG:
                turns += 1
            elif turns and phase_deg > previous_deg + 360 - _BACKLASH_DEG:  # A step back over the seam.
                turns -= 1
            number[i] = turns
            previous_deg = phase_deg
    return number


@kernel
def _measure(number: Ints, range_m: Floats, elevation_deg: Floats) -> tuple[Doubles, float]:
    """Each beam's mean elevation, and their mean spread, which is infinite if a number is impossible.

    Far points weigh more, because a beam's origin is not quite the frame's.
    """
    sums = np.zeros((MAX_BEAMS, 3))  # Of the weights, the elevations and their squares.
    count = 0
    for i in range(len(number)):
        if range_m[i] > 0:
            beam = number[i]
            if not 0 <= beam < MAX_BEAMS:
                return np.empty(0), np.inf
            weight = min(range_m[i], _FULL_WEIGHT_FROM_M) ** 2
            sums[beam, 0] += weight
            sums[beam, 1] += weight * elevation_deg[i]
            sums[beam, 2] += weight * elevation_deg[i] * elevation_deg[i]
            count = max(count, beam + 1)

    means = np.full(count, np.nan)
    spread = 0.0
    seen = 0
    for beam in range(count):
        if sums[beam, 0] > 0:
            means[beam] = sums[beam, 1] / sums[beam, 0]
            spread += np.sqrt(max(sums[beam, 2] / sums[beam, 0] - means[beam] ** 2, 0.0))
            seen += 1
    return means, spread / max(seen, 1)
