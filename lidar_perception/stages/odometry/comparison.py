"""What a source of motion claims between two sweeps, beside what their registration measured.

Twists are in the cloud's axes. Sound odometry errs by a few percent, its poses and stamps jitter, and it may know
nothing of bumps and slopes. None of that counts as a disagreement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.poses import inverse, twist_of
from lidar_perception.core.sweep import Sweep

_STEPS = 4  # A claim is the mean of so many steps, so that a wild one does not turn full circle unnoticed.
_HARMLESS_DELAYS_S = (0.0, -0.05, 0.05)
_STAMP_JITTER_S = 0.015


class _Tolerance(NamedTuple):
    """How far a rate may be off: by a constant, by a share of itself, and by the noise of the poses at both ends."""

    least_per_s: float
    share: float
    noise: float

    def of(self, rate: float, span_s: float) -> float:
        """The tolerance for the mean rate over a span of time."""
        return self.least_per_s + self.share * rate + (self.noise + _STAMP_JITTER_S * rate) / span_s


_SHIFT_M = _Tolerance(0.3, 0.05, 0.15)
_YAW_RAD = _Tolerance(0.02, 0.08, 0.004)
_TILT_RAD = _Tolerance(0.02, 0.08, 0.008)


class Span(NamedTuple):
    """The time between the middles of two sweeps of a frame. It ends `end_s` after the later stamp."""

    frame: str
    stamp_ns: int
    end_s: float
    length_s: float

    def claim(self, motion: Motion, delay_s: float = 0.0) -> Doubles:
        """The mean twist by a source whose stamps are so much too late. Raises UnknownMotionError."""
        delayed_ns = self.stamp_ns + round((self.end_s + delay_s) * 1e9)
        poses = motion.path(self.frame, delayed_ns, np.linspace(-self.length_s, 0, _STEPS + 1)).poses
        steps = inverse(poses[:-1]) @ poses[1:]
        return np.asarray(sum(map(twist_of, steps)) / self.length_s)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The measured and the claimed twist over one span. `up` is the vehicle's upward axis."""

    span: Span
    measured: Doubles
    claimed: Doubles
    up: Doubles

    @property
    def error(self) -> Doubles:
        """The claimed twist less the measured one. Of climbing and tilting, at most what is claimed can be wrong."""
        linear, angular = (self.claimed - self.measured).reshape(2, 3)
        climb = (linear @ self.up) * self.up
        tilt = level_part(angular, self.up)
        linear += _at_most(climb, abs(float(self.claimed[:3] @ self.up))) - climb
        angular += _at_most(tilt, np.linalg.norm(level_part(self.claimed[3:], self.up))) - tilt
        return np.concatenate([linear, angular])


def compare(motion: Motion, span: Span, measured: Doubles, up: Doubles) -> Comparison | None:
    """The comparison that is kindest to the source, or None if the source does not cover the span."""
    comparisons = []
    for delay_s in _HARMLESS_DELAYS_S:
        try:
            comparisons.append(Comparison(span, measured, span.claim(motion, delay_s), up))
        except UnknownMotionError:
            continue
        if excess(comparisons[-1:], np.inf) < 1:
            break
    return min(comparisons, key=lambda each: excess([each], np.inf), default=None)


def excess(comparisons: Sequence[Comparison], span_s: float | None = None) -> float:
    """The mean error as a multiple of its tolerance over `span_s`, or else over the comparisons' own time."""
    lengths_s = [each.span.length_s for each in comparisons]
    span_s = span_s or sum(lengths_s)
    error = np.average([each.error for each in comparisons], axis=0, weights=lengths_s)
    measured = np.average([each.measured for each in comparisons], axis=0, weights=lengths_s)
    speed_m_s, turn_rad_s = np.linalg.norm(measured.reshape(2, 3), axis=1)
    up = comparisons[-1].up
    return max(
        float(np.linalg.norm(error[:3])) / _SHIFT_M.of(speed_m_s, span_s),
        float(abs(error[3:] @ up)) / _YAW_RAD.of(turn_rad_s, span_s),
        float(np.linalg.norm(level_part(error[3:], up))) / _TILT_RAD.of(turn_rad_s, span_s),
    )


def upward_axis(motion: Motion, sweep: Sweep) -> Doubles:
    """The base frame's z in the cloud's axes, or the cloud's own z if tf does not join them."""
    base_in_cloud = motion.transform(sweep.frame, motion.base_frame, sweep.stamp_ns)
    return (np.eye(4) if base_in_cloud is None else base_in_cloud)[:3, 2]


def level_part(vector: Doubles, up: Doubles) -> Doubles:
    """A vector without its part along `up`."""
    return np.asarray(vector - (vector @ up) * up)


def _at_most(vector: Doubles, longest: float | np.floating) -> Doubles:
    length = np.linalg.norm(vector)
    return vector if length <= longest else vector * (longest / length)
