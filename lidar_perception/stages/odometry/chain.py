"""The sweeps of one LiDAR, each registered to the one before for its velocity and to a local map for its pose."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats
from lidar_perception.core.motion import UnknownMotionError
from lidar_perception.core.poses import pose_reached
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.odometry.local_map import LocalMap
from lidar_perception.stages.odometry.registration import register
from lidar_perception.stages.odometry.surface import Surface
from lidar_perception.stages.odometry.velocity import fit_twist
from lidar_perception.stages.odometry.witnesses import refutes

_FIRST_VOXEL_M = 0.7
_LONGEST_GAP_S = 1.1


@dataclass
class Seen:
    """A sweep, with what has been worked out about it so far."""

    sweep: Sweep
    time_s: Floats | None
    surface: Surface | None = None
    twist: Doubles | None = None  # Since the sweep before.
    is_chained: bool = False  # Whether the chain's pose is this sweep's.
    labels: tuple[Bytes, Bools] | None = None  # Each point's label, and for each label whether it is static.


@dataclass(frozen=True, eq=False)
class Pair:
    """The surfaces of two sweeps in a row, `gap_s` apart. `static` marks the earlier points that cannot move."""

    earlier: Surface
    static: Bools
    later: Surface
    gap_s: float

    def twist(self, guess: Doubles | None) -> Doubles:
        """The velocity between the two, from a guess of it. Raises UnknownMotionError."""
        step = None if guess is None else pose_reached(guess, self.gap_s)
        return fit_twist(register(self.earlier, self.static, self.later, step, self.gap_s), self.gap_s)

    def refutes(self, measured: Doubles, claimed: Doubles) -> bool:
        """Whether the points clearly speak for the measured twist, and against the claimed one."""
        steps = pose_reached(measured, self.gap_s), pose_reached(claimed, self.gap_s)
        return refutes(self.earlier, self.static, self.later, *steps)


class Chain:
    """Pairs sweeps, and adds up their steps. After a break, `cloud_in_odom` continues from where it stopped."""

    def __init__(self) -> None:
        self.cloud_in_odom = np.eye(4)
        self._middle_in_odom = np.eye(4)  # The pose halfway through the sweep, which a wrong twist hardly shifts.
        self._map: LocalMap | None = None
        self._voxel_m = _FIRST_VOXEL_M

    def pair(self, earlier: Seen, now: Seen, gap_s: float, *, with_labels: bool) -> Pair:
        """Two sweeps made ready for registration. Without labels all is static. Raises UnknownMotionError."""
        if gap_s > _LONGEST_GAP_S:
            raise UnknownMotionError("they are too far apart in time")
        now.surface = Surface(now.sweep, now.time_s, self._voxel_m)
        self._voxel_m = now.surface.voxel_m
        surface = earlier.surface or Surface(earlier.sweep, earlier.time_s, self._voxel_m)
        static = np.ones(len(surface.index), np.bool_)
        if with_labels and earlier.labels:
            label, is_static = earlier.labels
            static = is_static[label[surface.index]]
        return Pair(surface, static, now.surface, gap_s)

    def advance(self, earlier: Seen, pair: Pair, twist: Doubles) -> None:
        """Move on to the later sweep of a pair, between which this twist was measured."""
        if self._map and earlier.is_chained and earlier.twist is not None:
            self._map.offer(pair.earlier, pair.static, (earlier.twist + twist) / 2, self._middle_in_odom)
        else:
            self._middle_in_odom = self.cloud_in_odom @ pose_reached(twist, pair.earlier.middle_s)
            self._map = LocalMap(pair.earlier, pair.static, twist, self._middle_in_odom)
        between_middles_s = pair.gap_s + pair.later.middle_s - pair.earlier.middle_s
        guess = self._middle_in_odom @ pose_reached(twist, between_middles_s)
        self._middle_in_odom = self._map.register(pair.later, twist, guess)
        self.cloud_in_odom = self._middle_in_odom @ pose_reached(twist, -pair.later.middle_s)
