"""Which motion a sweep gets: the given one, an estimate from the sweeps, or a standstill.

The motion is estimated where the given one does not cover the time since the sweep before, or where the sweeps
contradict it. The estimate goes into a copy of the given `Motion`, so that later stages need not know its source.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.motion import Motion, UnknownMotionError, gap_between
from lidar_perception.core.poses import inverse, pose_reached, twist_of
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew import point_times, time_span
from lidar_perception.stages.odometry.chain import Chain, Pair, Seen
from lidar_perception.stages.odometry.comparison import Span, compare, upward_axis
from lidar_perception.stages.odometry.gyro import Gyro
from lidar_perception.stages.odometry.source_check import SourceCheck
from lidar_perception.stages.odometry.standstill import Standstill, is_standing
from lidar_perception.stages.odometry.surface import Surface

FIXED = "fixed"
_IS_STATIC = ~WITHIN[:, Label.DYNAMIC_OBSTACLE] & (np.arange(256) != Label.UNLABELED)  # By class.
_SAMPLES = 21  # The estimate is given as twists at this many times.
_FIXED_TIMES_S = np.arange(-2.0, 2.0)
_PERFECT_STANDSTILL = 1e-7  # How far a pose may differ from the identity.
_STUCK = "the odometry or tf reports a standstill, but the sweeps move; check its publisher"
_ASSUMED_STILL = (
    "The view does not change, so the sensor is taken to stand still, though the scene does not fix the motion. "
    "If it never moves, set platform to fixed. If it does, publish odometry."
)


@dataclass(frozen=True, eq=False)
class Odometry:
    """The pose of a sweep's frame in `frame`, which is where the estimate began, and its twist in its own axes."""

    frame: str
    pose: Doubles
    twist: Doubles


@dataclass(frozen=True, eq=False)
class Tracked:
    """The motion for one sweep: the given one, with the estimate if there is one.

    `warning` says why an estimate was needed, or why it failed. `assumed_still` is set if no motion was measured, and
    the sensor only counts as standing.
    """

    motion: Motion
    odometry: Odometry | None = None
    warning: str = ""
    assumed_still: bool = False


class _Given(NamedTuple):
    """What the given motion says of the time from the sweep before, `gap_s` ago, to this sweep's last point."""

    gap_s: float
    times_s: Doubles  # What an estimate has to cover.
    twist: Doubles | None = None
    source: str = ""
    fault: str = ""  # Why there is no twist. It is empty if there simply is no source of motion.
    is_standstill: bool = False  # A perfect one, as a stuck publisher reports too.


class LidarOdometry:
    """Checks and estimates the motion of one LiDAR from its sweeps, given in order.

    While the given motion is sound, it registers about one pair of sweeps a second.
    """

    def __init__(self) -> None:
        self._latest: Seen | None = None
        self._chain = Chain()
        self._check = SourceCheck()
        self._standstill = Standstill()
        self._gyro = Gyro()

    def note_labels(self, sweep: Sweep, label: Bytes, classes: ClassMap = OUR_CLASSES) -> None:
        """Take the latest sweep's labels. What can move, or has no label, stays out of the next registration."""
        latest = self._latest
        if latest and latest.sweep is sweep:
            latest.labels = label, _IS_STATIC[classes.kinds]

    def needs_labels(self, sweep: Sweep, motion: Motion | None, settings: Settings, *, corrected: bool = False) -> bool:
        """Whether `track` would use the labels of the sweep before for this one."""
        now = Seen(sweep, None if corrected else point_times(sweep, settings.deskew))
        given = _given(self._latest, now, motion or Motion(settings.base_frame), settings)
        return given is not None and self._is_in_doubt(given)

    def track(self, sweep: Sweep, motion: Motion | None, settings: Settings, *, corrected: bool = False) -> Tracked:
        """The motion for the next sweep. If it is `corrected`, its points all lie as they did at its stamp."""
        motion = motion or Motion(settings.base_frame)
        earlier = self._latest
        now = Seen(sweep, None if corrected else point_times(sweep, settings.deskew))
        self._latest = now
        if settings.platform == FIXED:
            at_rest = np.zeros((len(_FIXED_TIMES_S), 6))
            fixed = motion.without_sources("the platform is fixed")
            fixed = fixed.with_estimate(sweep.frame, sweep.stamp_ns, _FIXED_TIMES_S, at_rest, FIXED)
            return Tracked(fixed, assumed_still=True)
        given = _given(earlier, now, motion, settings)
        if earlier is None or given is None:
            return self._unmeasured(motion, "") if settings.odometry.enabled else Tracked(motion)
        if given.twist is not None and not given.is_standstill and not self._check.cause:
            self._standstill.reset()
            if not self._check.is_due(sweep.stamp_ns, given.twist):
                return Tracked(motion)
        try:
            pair = self._chain.pair(earlier, now, given.gap_s, with_labels=self._is_in_doubt(given))
            now.twist = self._measured(pair, earlier, given, settings)
        except UnknownMotionError as error:
            return self._after_failure(sweep, motion, given, error)
        if now.twist is None:
            return self._at_rest(sweep, motion, given)
        return self._after_measuring(earlier, now, now.twist, pair, motion, given)

    def _is_in_doubt(self, given: _Given) -> bool:
        return given.twist is None or given.is_standstill or self._check.is_thorough

    def _measured(self, pair: Pair, earlier: Seen, given: _Given, settings: Settings) -> Doubles | None:
        """The twist between two sweeps, or None if all that shows is an unchanged view. Raises UnknownMotionError."""
        has_no_source = given.twist is None and not given.fault
        may_stand = given.is_standstill or (has_no_source and settings.platform == "auto")
        view = self._standstill.view(pair.earlier, pair.static, pair.gap_s) if may_stand else None
        if view and not view.fixes_motion and view.is_unchanged_in(pair.later):
            return None
        try:
            # A source that is trusted gives the guess, so that a scene which repeats itself cannot contradict it.
            is_trusted = given.twist is not None and not given.is_standstill and not self._check.cause
            return pair.twist(given.twist if is_trusted else earlier.twist)
        except UnknownMotionError:
            if view and view.is_unchanged_in(pair.later):
                return None
            self._standstill.note_changed()
            raise

    def _after_measuring(
        self, earlier: Seen, now: Seen, twist: Doubles, pair: Pair, motion: Motion, given: _Given
    ) -> Tracked:
        """The given motion if a measured twist bears it out, and otherwise that twist."""
        was_trusted = not self._check.cause
        if given.twist is not None and not given.is_standstill:
            self._compare(now.sweep, twist, pair, motion, given.twist)
        cause = given.fault
        if self._check.cause:
            cause = f"they contradict the {given.source or 'given motion'}: {self._check.cause}"
        elif given.is_standstill and not is_standing(twist):
            cause = _STUCK
        elif given.twist is not None:
            self._standstill.reset()
            return Tracked(motion)

        self._chain.advance(earlier, pair, twist)
        self._standstill.note_estimated(twist, self._chain.cloud_in_odom)
        now.is_chained = True
        rates = None if self._check.cause else motion.gyro(now.sweep.frame, now.sweep.stamp_ns, given.times_s)
        twists = None if rates is None else self._gyro.joined(rates, twist)
        source = "sweeps" if twists is None else "sweeps+imu"
        if twists is None:
            twists = np.tile(twist, (_SAMPLES, 1))
        if given.twist is not None:
            motion = motion.without_sources("the sweeps contradict the given motion")
        estimated = self._with_twists(now.sweep, motion, given, twists, source)
        if was_trusted and self._check.cause:  # What later stages remember rests on the wrong motion.
            estimated.motion.broken_by = "the sweep before was placed by a motion that proved wrong"
        warning = f"The motion is estimated from the sweeps, because {cause}." if cause else self._gyro.warning
        return replace(estimated, warning=warning)

    def _compare(self, sweep: Sweep, twist: Doubles, pair: Pair, motion: Motion, claimed: Doubles) -> None:
        span = Span(sweep.frame, sweep.stamp_ns, pair.later.middle_s, pair.gap_s)
        comparison = compare(motion, span, twist, upward_axis(motion, sweep))
        if comparison is None:
            self._check.note_undecided(sweep.stamp_ns, claimed)
        else:
            self._check.note(comparison, lambda: pair.refutes(twist, twist + comparison.error), motion)

    def _after_failure(self, sweep: Sweep, motion: Motion, given: _Given, error: UnknownMotionError) -> Tracked:
        """The motion for a sweep that could not be registered."""
        failure = f"The motion cannot be estimated from the sweeps: {error}."
        if given.twist is None:
            return Tracked(motion, warning=failure)
        if given.is_standstill and not self._standstill.is_possible:
            return Tracked(motion.without_sources(_STUCK), warning=failure)
        self._check.note_undecided(sweep.stamp_ns, given.twist)
        return self._unmeasured(motion, failure)

    def _unmeasured(self, motion: Motion, failure: str) -> Tracked:
        """The given motion, unless it has been wrong more often than right."""
        if not self._check.cause or self._check.is_mostly_right:
            return Tracked(motion)
        cause = f"the sweeps have contradicted the given motion: {self._check.cause}"
        return Tracked(motion.without_sources(cause), warning=failure)

    def _at_rest(self, sweep: Sweep, motion: Motion, given: _Given) -> Tracked:
        """The motion for a sweep whose view has not changed."""
        if given.is_standstill and not self._check.cause:
            return Tracked(motion)
        at_rest = self._with_twists(sweep, motion, given, np.zeros((_SAMPLES, 6)), "standstill")
        return replace(at_rest, warning=_ASSUMED_STILL, assumed_still=True)

    def _with_twists(self, sweep: Sweep, motion: Motion, given: _Given, twists: Doubles, source: str) -> Tracked:
        """The motion with these twists filled in, and the chain's pose."""
        estimated = motion.with_estimate(sweep.frame, sweep.stamp_ns, given.times_s, twists, source)
        twist_at_stamp = twists[np.abs(given.times_s).argmin()]
        return Tracked(estimated, Odometry(f"{sweep.frame}_odom", self._chain.cloud_in_odom, twist_at_stamp))


def warm_up_odometry() -> None:
    """Compile now what the first estimate would."""
    xyz = np.random.default_rng(0).normal(0, 10, (1000, 3)).astype(np.float32)
    Surface(Sweep(xyz), None, 1.0)
    pose_reached(np.zeros(6), 1.0)


def _given(earlier: Seen | None, now: Seen, motion: Motion, settings: Settings) -> _Given | None:
    """What the given motion says since the sweep before, or None if the sweeps are not to be asked, or cannot be."""
    sweep = now.sweep
    if earlier is None or not settings.odometry.enabled or settings.platform == FIXED or motion.is_fixed(sweep.frame):
        return None
    try:
        gap_s = gap_between(earlier.sweep, sweep)
    except UnknownMotionError:
        return None
    first_s, last_s = (0.0, 0.0) if now.time_s is None else time_span(now.time_s, sweep.xyz)
    times_s = np.linspace(min(first_s, 0) - gap_s, max(last_s, 0), _SAMPLES)
    try:
        path = motion.path(sweep.frame, sweep.stamp_ns, np.array([-gap_s, first_s, last_s]))
    except UnknownMotionError as error:
        return _Given(gap_s, times_s, fault="" if error.no_source else str(error))
    is_standstill = bool(np.abs(path.poses - np.eye(4)).max() < _PERFECT_STANDSTILL)
    return _Given(gap_s, times_s, twist_of(inverse(path.poses[0])) / gap_s, path.source, is_standstill=is_standstill)
