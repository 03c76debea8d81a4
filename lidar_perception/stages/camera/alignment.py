"""A check of a camera's calibration against the LiDAR.

Both sensors classify the same scene. If the calibration holds, their classes fit better than they would with the camera
turned. So the fit of many trial turns is measured over recent sweeps. The calibration is wrong if one clearly wins, and
right if all of 3° and more clearly lose. Otherwise the sweeps do not tell.
"""

from collections import deque
from collections.abc import Iterable
from operator import itemgetter

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.stages.camera.fit import Pairing, fits, rotations_of
from lidar_perception.stages.camera.verdict import Verdict, turned

WINDOW_SWEEPS = 12

# The trials are pitch, yaw and roll in degrees, and the first is no turn. Yaw goes all round, for swapped cameras.
_BOTH_WAYS = np.concatenate([np.eye(3), -np.eye(3)])
_TRIALS_DEG = np.concatenate(
    [
        np.zeros((1, 3)),
        *(angle_deg * _BOTH_WAYS for angle_deg in (1, 2, 3, 5, 8, 13, 20, 30, 45)),
        np.outer([*range(60, 181, 20), *range(-160, -59, 20)], (0, 1, 0)),
    ]
)
_TRIALS = rotations_of(_TRIALS_DEG)
_TRIAL_SIZES_DEG = np.abs(_TRIALS_DEG).max(axis=1)
_HARMLESS_DEG = 1.5
_CLEARLY_OFF_DEG = 3
_WIDE_DEG = 10
_LIKELY_DEG = 45  # The search also starts from the best trial up to this size.

# These are fits, and differences of fits. They were chosen on drives of KITTI, nuScenes, Lyft and Astyx.
_LEAST_FIT = 0.35
_LEAST_NAMED_FIT = 0.5  # A turn that fits worse may be far from the true one.
_LEAST_LEAD = 0.012
_LEAST_GAIN = 0.02
_GAIN_NOISE = 0.4  # It is divided by the root of the number of points.
_MORE_GAIN_PER_DEG = 0.015  # In the first sweep, and soon less: a larger turn that is true also gains more.
_MORE_GAIN_FOR_ROLL = 0.015  # Roll moves few points, so a network's own errors easily favour some.
_MORE_GAIN_FOR_WIDE = 0.05  # A wide turn compares other points, which may be easier ones.
_MORE_FIT_FOR_WIDE = 0.4  # It is divided by the number of sweeps, since one scene often fits some wide turn by luck.
_SHARE_TO_STAY_WRONG = 0.75  # Of the needed gain, so that the verdict does not flicker.
_LEAST_WON_SHARE = 0.75  # Of the sweeps.
_COST_PER_DEG = 0.0005  # A street looks alike both ways, so of two turns that fit, the smaller is the likelier.
_CHANCE_FIT = 0.1
_LEAST_AGREEMENT = 0.2
_FEWEST_POINTS = 100  # Each counts by how sure both sensors are of it.

_SEARCH_STEPS_DEG = (8, 4, 2, 1)
_MOST_MOVES = 8  # For each size of step.
_LEAST_GAIN_OF_MOVE = 0.005
_SEARCHED_SWEEPS = 4

_TOO_FEW = "Too few points in its view have a sure class."
_NO_FIT = "Its classes fit the LiDAR's poorly, however it is turned. Judge it by eye with `inspect --overlay`."
_NO_EDGES = "A turn of 3° fits about as well. Record a street with poles and parked cars."


class AlignmentWatch:
    """Judges one camera's calibration against one LiDAR. `verdict` is that of the latest sweeps."""

    def __init__(self) -> None:
        self._pairings = deque[Pairing](maxlen=WINDOW_SWEEPS)
        self._counts = deque[Floats](maxlen=WINDOW_SWEEPS)
        self._observed = 0
        self._found_deg: Doubles | None = None  # The turn that the last search ended at.
        self.verdict = Verdict("unknown", _TOO_FEW)

    def observe(self, pairing: Pairing) -> Verdict:
        """Take the next sweep, and return the new verdict."""
        self._pairings.append(pairing)
        self._counts.append(pairing.counts(_TRIALS))
        self._observed += 1
        counts = np.sum(self._counts, axis=0)
        trial_fits = fits(counts)
        self.verdict = self._if_turned(trial_fits) or self._if_not_turned(counts[0], trial_fits)
        return self.verdict

    def _if_turned(self, trial_fits: Doubles) -> Verdict | None:
        """The verdict if some turn fits clearly better than none."""
        rivals = np.where(_TRIAL_SIZES_DEG > _HARMLESS_DEG, trial_fits, -np.inf)
        best = int(rivals.argmax())
        if trial_fits[best] < trial_fits[0] + _LEAST_GAIN / 2:
            self._found_deg = None
            return None
        if self._found_deg is None or self._observed.bit_count() == 1 or self._observed % WINDOW_SWEEPS == 0:
            starts = {best, int(np.where(_TRIAL_SIZES_DEG <= _LIKELY_DEG, rivals, -np.inf).argmax())}
            self._found_deg = max((self._searched(_TRIALS_DEG[start]) for start in starts), key=itemgetter(1))[0]
        turns_deg = np.stack([self._found_deg, _TRIALS_DEG[best]])
        counts = _counts_by_sweep(self._pairings, turns_deg)
        turn_fits = fits(counts.sum(axis=0))
        ratings = turn_fits - _COST_PER_DEG * np.abs(turns_deg).max(axis=1)
        winner = int(ratings.argmax()) if np.abs(self._found_deg).max() > _HARMLESS_DEG else 1
        turn_deg = (turns_deg[winner] + 180) % 360 - 180
        if not self._wins_clearly(turn_deg, counts[:, winner], turn_fits[winner], trial_fits[0]):
            return None
        if turn_fits[winner] < _LEAST_NAMED_FIT:
            return Verdict("wrong", "turned, it fits clearly better", sweeps=len(self._pairings))
        return turned(tuple(turn_deg.tolist()), len(self._pairings))

    def _wins_clearly(self, turn_deg: Doubles, counts: Array, fit: float, unturned_fit: float) -> bool:
        """Whether a turn fits well, better than none, and better in nearly every sweep. `counts` are by sweep."""
        points = float(counts.sum())
        sizes_deg = np.abs(turn_deg)
        if points < _FEWEST_POINTS:
            return False
        needed_fit = _LEAST_FIT
        needed_gain = _LEAST_GAIN + _GAIN_NOISE / points**0.5
        past_smallest_deg = np.clip(sizes_deg.max(), _CLEARLY_OFF_DEG, _WIDE_DEG) - _CLEARLY_OFF_DEG
        needed_gain += _MORE_GAIN_PER_DEG * past_smallest_deg / len(counts) ** 2
        if sizes_deg[2] > sizes_deg[:2].max():
            needed_gain += _MORE_GAIN_FOR_ROLL
        if sizes_deg.max() > _WIDE_DEG:
            needed_gain += _MORE_GAIN_FOR_WIDE
            needed_fit += _MORE_FIT_FOR_WIDE / len(counts)
        if self.verdict.calibration == "wrong":
            needed_gain *= _SHARE_TO_STAY_WRONG
        wins = fits(counts) > fits(np.array([each[0] for each in self._counts]))
        return bool(fit >= needed_fit and fit >= unturned_fit + needed_gain and wins.mean() > _LEAST_WON_SHARE)

    def _if_not_turned(self, unturned_counts: Floats, trial_fits: Doubles) -> Verdict:
        sweeps = len(self._pairings)
        points = unturned_counts.sum()
        if points < _FEWEST_POINTS:
            return Verdict("unknown", _TOO_FEW, sweeps=sweeps)
        if trial_fits[0] < _CHANCE_FIT and np.trace(unturned_counts) < _LEAST_AGREEMENT * points:
            return Verdict("unknown", _NO_FIT, sweeps=sweeps, misses=True)
        if trial_fits[0] < _LEAST_FIT:
            return Verdict("unknown", _NO_FIT, sweeps=sweeps)
        if trial_fits[0] < trial_fits[_TRIAL_SIZES_DEG >= _CLEARLY_OFF_DEG].max() + _LEAST_LEAD:
            return Verdict("unknown", _NO_EDGES, sweeps=sweeps)
        return Verdict("right", sweeps=sweeps)

    def _searched(self, turn_deg: Doubles) -> tuple[Doubles, float]:
        """The best turn around this one, and its rating. A camera is seldom off about one axis, as the trials are."""
        every = -(-len(self._pairings) // _SEARCHED_SWEEPS)
        pairings = list(self._pairings)[::-every]
        for step_deg in _SEARCH_STEPS_DEG:
            for _ in range(_MOST_MOVES):
                around_deg = np.vstack([turn_deg, turn_deg + step_deg * _BOTH_WAYS])
                around_fits = fits(_counts_by_sweep(pairings, around_deg).sum(axis=0))
                if around_fits.max() < around_fits[0] + _LEAST_GAIN_OF_MOVE:
                    break
                turn_deg = around_deg[around_fits.argmax()]
        return turn_deg, around_fits.max() - _COST_PER_DEG * np.abs(turn_deg).max()


def _counts_by_sweep(pairings: Iterable[Pairing], turns_deg: Doubles) -> Array:
    rotations = rotations_of(turns_deg)
    return np.stack([pairing.counts(rotations) for pairing in pairings])
