"""When to estimate the motion, and how the estimate reaches the other stages.

The motion is estimated where the given one does not cover the time since the sweep before, or claims a perfect
standstill. The estimate goes into a copy of the given `Motion`, so that later stages need not know its source.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.motion import Motion, UnknownMotionError, gap_between
from lidar_perception.core.poses import pose_reached
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew import point_times, time_span
from lidar_perception.stages.odometry.registration import register
from lidar_perception.stages.odometry.surface import Surface
from lidar_perception.stages.odometry.velocity import fit_twist

_IS_STATIC = ~WITHIN[:, Label.DYNAMIC_OBSTACLE] & (np.arange(256) != Label.UNLABELED)  # By class.
_FIRST_VOXEL_M = 0.7
_LONGEST_GAP_S = 1.1
_SAMPLES = 21  # The estimate is given as twists at this many times.
_STANDING_M_S = 0.3
_STANDING_RAD_S = 0.03
_PERFECT_STANDSTILL = 1e-7  # How far a pose may differ from the identity.
_MOST_GYRO_BIAS_RAD_S = 0.1
_STUCK = "the odometry or tf reports a standstill, but the sweeps move; check its publisher"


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


@dataclass
class _Seen:
    """A sweep, with what has been worked out about it so far."""

    sweep: Sweep
    time_s: Floats | None
    surface: Surface | None = None
    twist: Doubles | None = None
    labels: tuple[Bytes, Bools] | None = None  # Each point's label, and for each label whether it is static.

    def static_points(self, surface: Surface) -> Bools:
        """Which points of this sweep's surface cannot move. Without labels, all are taken to be static."""
        if self.labels is None:
            return np.ones(len(surface.index), np.bool_)
        label, is_static = self.labels
        return is_static[label[surface.index]]


class _UnknownSpan(NamedTuple):
    """A time without known motion: `gap_s` back to the sweep before, and this sweep's own first and last points."""

    gap_s: float
    first_s: float
    last_s: float
    cause: str  # Empty if there simply is no source of motion.


class LidarOdometry:
    """Estimates the motion of one LiDAR from its sweeps, given in order. It costs little while the motion is known."""

    def __init__(self) -> None:
        self._latest: _Seen | None = None
        self._cloud_in_odom = np.eye(4)
        self._voxel_m = _FIRST_VOXEL_M

    def note_labels(self, sweep: Sweep, label: Bytes, classes: ClassMap = OUR_CLASSES) -> None:
        """Take the latest sweep's labels. What can move, or has no label, stays out of the next registration."""
        latest = self._latest
        if latest and latest.sweep is sweep:
            latest.labels = label, _IS_STATIC[classes.kinds]

    def would_estimate(self, sweep: Sweep, motion: Motion | None, settings: Settings) -> bool:
        """Whether `track` would register this sweep to the one before."""
        now = _Seen(sweep, point_times(sweep, settings.deskew))
        return _unknown_span(self._latest, now, motion or Motion(settings.base_frame), settings) is not None

    def track(self, sweep: Sweep, motion: Motion | None, settings: Settings) -> Tracked:
        """The motion for the next sweep: the given one where it serves, and otherwise an estimate."""
        motion = motion or Motion(settings.base_frame)
        earlier = self._latest
        now = _Seen(sweep, point_times(sweep, settings.deskew))
        self._latest = now
        span = _unknown_span(earlier, now, motion, settings)
        if earlier is None or span is None:
            return Tracked(motion)
        try:
            now.twist = self._twist(earlier, now, span.gap_s)
        except UnknownMotionError as error:
            if span.cause == _STUCK:  # Nothing speaks against the standstill.
                return Tracked(motion)
            return Tracked(motion, warning=f"The motion cannot be estimated from the sweeps: {error}.")
        if span.cause == _STUCK and _is_standing(now.twist):
            return Tracked(motion)
        return self._with_estimate(sweep, motion, span, now.twist)

    def _twist(self, earlier: _Seen, now: _Seen, gap_s: float) -> Doubles:
        """The velocity between two sweeps. Raises UnknownMotionError."""
        if gap_s > _LONGEST_GAP_S:
            raise UnknownMotionError("they are too far apart in time")
        now.surface = Surface(now.sweep, now.time_s, self._voxel_m)
        self._voxel_m = now.surface.voxel_m
        surface = earlier.surface or Surface(earlier.sweep, earlier.time_s, self._voxel_m)
        guess = None if earlier.twist is None else pose_reached(earlier.twist, gap_s)
        match = register(surface, earlier.static_points(surface), now.surface, guess, gap_s)
        return fit_twist(match, gap_s)

    def _with_estimate(self, sweep: Sweep, motion: Motion, span: _UnknownSpan, twist: Doubles) -> Tracked:
        """Advance the pose by an estimated twist, and fill the unknown span of the motion with it."""
        times_s = np.linspace(min(span.first_s, 0) - span.gap_s, max(span.last_s, 0), _SAMPLES)
        twists = np.tile(twist, (_SAMPLES, 1))
        source = "sweeps"
        with_gyro = _gyro_twists(motion, sweep, times_s, twists)
        if with_gyro is not None:
            twists = with_gyro
            source = "sweeps+imu"
        estimated = motion.with_estimate(sweep.frame, sweep.stamp_ns, times_s, twists, source)
        self._cloud_in_odom = self._cloud_in_odom @ pose_reached(twist, span.gap_s)
        twist_at_stamp = twists[np.abs(times_s).argmin()]
        odometry = Odometry(f"{sweep.frame}_odom", self._cloud_in_odom, twist_at_stamp)
        warning = f"The motion is estimated from the sweeps, because {span.cause}." if span.cause else ""
        return Tracked(estimated, odometry, warning)


def warm_up_odometry() -> None:
    """Compile now what the first estimate would."""
    xyz = np.random.default_rng(0).normal(0, 10, (1000, 3)).astype(np.float32)
    Surface(Sweep(xyz), None, 1.0)
    pose_reached(np.zeros(6), 1.0)


def _is_standing(twist: Doubles) -> bool:
    speed_m_s, turn_rad_s = np.linalg.norm(twist.reshape(2, 3), axis=1)
    return bool(speed_m_s < _STANDING_M_S and turn_rad_s < _STANDING_RAD_S)


def _unknown_span(earlier: _Seen | None, now: _Seen, motion: Motion, settings: Settings) -> _UnknownSpan | None:
    """The time for which the motion has to be estimated, or None if that is needless or cannot be tried."""
    if earlier is None or not settings.odometry.enabled:
        return None
    try:
        gap_s = gap_between(earlier.sweep, now.sweep)
    except UnknownMotionError:
        return None
    first_s = last_s = 0.0
    if now.time_s is not None:
        first_s, last_s = time_span(now.time_s, now.sweep.xyz)
    cause = _why_unknown(motion, now.sweep, np.array([-gap_s, first_s, last_s]))
    return None if cause is None else _UnknownSpan(gap_s, first_s, last_s, cause)


def _why_unknown(motion: Motion, sweep: Sweep, times_s: Doubles) -> str | None:
    """Why the given motion does not serve at these times: None if it does, and empty if there simply is none.

    A perfect standstill is what a stuck publisher reports too, so it has to be checked against the sweeps.
    """
    if motion.is_fixed(sweep.frame):
        return None
    try:
        poses = motion.path(sweep.frame, sweep.stamp_ns, times_s).poses
    except UnknownMotionError as error:
        return "" if error.no_source else str(error)
    return _STUCK if np.abs(poses - np.eye(4)).max() < _PERFECT_STANDSTILL else None


def _gyro_twists(motion: Motion, sweep: Sweep, times_s: Doubles, twists: Doubles) -> Doubles | None:
    """The twists with the IMU's rates of turn, or None if there is no IMU or it contradicts the sweeps.

    The IMU tells how the rotation varies, and the sweeps tell its mean, which takes out the IMU's bias.
    """
    rates = motion.gyro(sweep.frame, sweep.stamp_ns, times_s)
    if rates is None:
        return None
    bias = (rates - twists[:, 3:]).mean(axis=0)
    return np.c_[twists[:, :3], rates - bias] if np.linalg.norm(bias) < _MOST_GYRO_BIAS_RAD_S else None
