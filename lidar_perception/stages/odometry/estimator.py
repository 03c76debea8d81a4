"""When to estimate the motion, and how the estimate reaches the other stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.motion import Motion, UnknownMotionError, gap_between
from lidar_perception.core.poses import integrate
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew import point_times, time_span
from lidar_perception.stages.odometry.registration import register
from lidar_perception.stages.odometry.surface import Surface
from lidar_perception.stages.odometry.velocity import fit_twist

_MAY_STAND = ~WITHIN[:, Label.DYNAMIC_OBSTACLE] & (np.arange(256) != Label.UNLABELED)
_LONGEST_GAP_S = 1.1
_SAMPLES = 21
_STANDING_M_S, _STANDING_RAD_S = 0.3, 0.03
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
    """`motion` is the one given, with the estimate if there is one. `warning` says why that was needed, or failed."""

    motion: Motion
    odometry: Odometry | None = None
    warning: str = ""


@dataclass
class _Seen:
    sweep: Sweep
    time_s: Floats | None
    surface: Surface | None = None
    twist: Doubles | None = None
    labels: tuple[Bytes, Bools] | None = None  # Each point's label, and for each label whether it may stand still.


class _UnknownSpan(NamedTuple):
    """A time without known motion: `gap_s` back to the sweep before, and this sweep's own first and last points."""

    gap_s: float
    first_s: float
    last_s: float
    cause: str  # Empty if there simply is no source of motion.


class LidarOdometry:
    """For the sweeps of one LiDAR, in order. It costs next to nothing while the motion is known."""

    def __init__(self) -> None:
        self._latest: _Seen | None = None
        self._pose, self._voxel_m = np.eye(4), 0.7

    def note_labels(self, sweep: Sweep, label: Bytes, classes: ClassMap = OUR_CLASSES) -> None:
        """Take the latest sweep's labels. What can move, or has no label, stays out of the next registration."""
        if (latest := self._latest) and latest.sweep is sweep:
            latest.labels = label, _MAY_STAND[classes.kinds]

    def would_estimate(self, sweep: Sweep, motion: Motion | None, settings: Settings) -> bool:
        """Whether `track` would register this sweep to the one before."""
        now = _Seen(sweep, point_times(sweep, settings.deskew))
        return _unknown_span(self._latest, now, motion or Motion(settings.base_frame), settings) is not None

    def track(self, sweep: Sweep, motion: Motion | None, settings: Settings) -> Tracked:
        """The motion for the next sweep: the given one where it serves, and otherwise an estimate."""
        motion = motion or Motion(settings.base_frame)
        earlier = self._latest
        self._latest = now = _Seen(sweep, point_times(sweep, settings.deskew))
        span = _unknown_span(earlier, now, motion, settings)
        if earlier is None or span is None:
            return Tracked(motion)
        gap_s, first_s, last_s, cause = span
        frame = sweep.frame
        try:
            now.twist = twist = self._twist(earlier, now, gap_s)
        except UnknownMotionError as error:
            warning = f"The motion cannot be estimated from the sweeps: {error}."
            return Tracked(motion, warning="" if cause == _STUCK else warning)
        speed_m_s, turn_rad_s = np.linalg.norm(twist.reshape(2, 3), axis=1)
        if cause == _STUCK and speed_m_s < _STANDING_M_S and turn_rad_s < _STANDING_RAD_S:
            return Tracked(motion)
        times_s = np.linspace(min(first_s, 0) - gap_s, max(last_s, 0), _SAMPLES)
        twists, source = np.tile(twist, (_SAMPLES, 1)), "sweeps"
        if (turning := _gyro_twists(motion, frame, sweep, times_s, twists)) is not None:
            twists, source = turning, "sweeps+imu"
        motion = motion.with_estimate(frame, sweep.stamp_ns, times_s, twists, source)
        self._pose = self._pose @ _step(twist, gap_s)
        odometry = Odometry(f"{frame}_odom", self._pose, twists[np.abs(times_s).argmin()])
        return Tracked(motion, odometry, cause and f"The motion is estimated from the sweeps, because {cause}.")

    def _twist(self, earlier: _Seen, now: _Seen, gap_s: float) -> Doubles:
        if gap_s > _LONGEST_GAP_S:
            raise UnknownMotionError("they are too far apart in time")
        now.surface = later = Surface(now.sweep, now.time_s, self._voxel_m)
        self._voxel_m = later.voxel_m
        surface = earlier.surface or Surface(earlier.sweep, earlier.time_s, self._voxel_m)
        label, may_stand = earlier.labels or (None, _MAY_STAND)
        static = np.ones(len(surface.index), np.bool_) if label is None else may_stand[label[surface.index]]
        guess = None if earlier.twist is None else _step(earlier.twist, gap_s)
        return fit_twist(register(surface, static, later, guess, gap_s), gap_s)


def warm_up_odometry() -> None:
    """Compile now what the first estimate would."""
    Surface(Sweep(np.random.default_rng(0).normal(0, 10, (1000, 3)).astype(np.float32)), None, 1.0)
    _step(np.zeros(6), 1.0)


def _step(twist: Doubles, gap_s: float) -> Doubles:
    return np.asarray(integrate(np.linspace(0, gap_s, _SAMPLES), np.tile(twist, (_SAMPLES, 1)))[-1])


def _unknown_span(earlier: _Seen | None, now: _Seen, motion: Motion, settings: Settings) -> _UnknownSpan | None:
    """The time for which the motion has to be estimated, or None if that is needless or cannot be tried."""
    if earlier is None or not settings.odometry.enabled:
        return None
    try:
        gap_s = gap_between(earlier.sweep, now.sweep)
    except UnknownMotionError:
        return None
    first_s, last_s = (0.0, 0.0) if now.time_s is None else time_span(now.time_s, now.sweep.xyz)
    cause = _why_unknown(motion, now.sweep.frame, now.sweep, np.array([-gap_s, first_s, last_s]))
    return None if cause is None else _UnknownSpan(gap_s, first_s, last_s, cause)


def _why_unknown(motion: Motion, frame: str, sweep: Sweep, times_s: Doubles) -> str | None:
    """None if the given motion serves, and empty if there simply is none. A perfect standstill is checked."""
    if motion.is_fixed(frame):
        return None
    try:
        poses = motion.path(frame, sweep.stamp_ns, times_s).poses
    except UnknownMotionError as error:
        return "" if error.no_source else str(error)
    return _STUCK if np.abs(poses - np.eye(4)).max() < 1e-7 else None


def _gyro_twists(motion: Motion, frame: str, sweep: Sweep, times_s: Doubles, twists: Doubles) -> Doubles | None:
    """The IMU tells how the rotation varies, and the sweeps its mean, which takes out the IMU's bias."""
    if (rates := motion.gyro(frame, sweep.stamp_ns, times_s)) is None:
        return None
    bias = (rates - twists[:, 3:]).mean(axis=0)
    return np.c_[twists[:, :3], rates - bias] if np.linalg.norm(bias) < _MOST_GYRO_BIAS_RAD_S else None
