"""The motion of a LiDAR that sends each turn in several clouds. They do not overlap, so whole turns are registered."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arcs import Arc, arc_of_sweep, close_the_circle
from lidar_perception.core.arrays import Bytes
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.joined_sweep import LONGEST_TURN_NS, joined_sweep
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import pose_reached
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.odometry.estimator import FIXED, LidarOdometry, Tracked

_CARRIED_TIMES_S = np.linspace(-0.6, 0.2, 9)  # About a part's stamp: back to the turn before, and past its own end.
_DISTRUSTED = "the given motion is missing, or the sweeps contradict it"


class TurnOdometry:
    """A `LidarOdometry` that gets whole turns. Each part takes the last turn's verdict, and its velocity."""

    def __init__(self) -> None:
        self._odometry = LidarOdometry()
        self._last: tuple[Arc, int] | None = None  # Of the last cloud with returns, with its stamp.
        self._is_in_parts = False
        self._parts: list[tuple[Sweep, Arc]] = []
        self._turn: tuple[Tracked, int, bool] | None = None  # With its stamp, and whether the given motion held.

    def note_labels(self, sweep: Sweep, label: Bytes, classes: ClassMap = OUR_CLASSES) -> None:
        """Take the latest sweep's labels. Those of a part are not used."""
        self._odometry.note_labels(sweep, label, classes)

    def needs_labels(self, sweep: Sweep, motion: Motion | None, settings: Settings, *, corrected: bool = False) -> bool:
        """Whether `track` would use the labels of the sweep before for this one."""
        return not self._is_in_parts and self._odometry.needs_labels(sweep, motion, settings, corrected=corrected)

    def track(self, sweep: Sweep, motion: Motion | None, settings: Settings, *, corrected: bool = False) -> Tracked:
        """The motion for the next cloud, be it a whole turn or a part of one."""
        arc = arc_of_sweep(sweep)
        self._note_arc(arc, sweep.stamp_ns)
        if not self._is_in_parts or settings.platform == FIXED:
            self._parts = []
            self._turn = None
            return self._odometry.track(sweep, motion, settings, corrected=corrected)
        motion = motion or Motion(settings.base_frame)
        if arc.length:
            if self._parts and not self._continues_turn(sweep, arc):
                self._register_turn(motion, settings)
            self._parts.append((replace(sweep, time_s=None) if corrected else sweep, arc))
            if close_the_circle([each for _, each in self._parts]):
                self._register_turn(motion, settings)
        return self._carried_on(sweep, motion)

    def _note_arc(self, arc: Arc, stamp_ns: int) -> None:
        """Decide whether the clouds are parts of turns. One without returns changes nothing."""
        if not arc.length:
            return
        last_arc, last_ns = self._last or (arc, stamp_ns)
        self._is_in_parts = 0 < stamp_ns - last_ns <= LONGEST_TURN_NS and arc.moves_on_from(last_arc)
        self._last = arc, stamp_ns

    def _continues_turn(self, sweep: Sweep, arc: Arc) -> bool:
        """Whether a part belongs with those collected. A turn with a blind sector ends when its first part returns."""
        first, first_arc = self._parts[0]
        return sweep.stamp_ns - first.stamp_ns < LONGEST_TURN_NS and arc.moves_on_from(first_arc)

    def _register_turn(self, motion: Motion, settings: Settings) -> None:
        turn = joined_sweep([sweep for sweep, _ in self._parts])
        self._parts = []
        tracked = self._odometry.track(turn, motion, settings)
        self._turn = tracked, turn.stamp_ns, tracked.motion is motion

    def _carried_on(self, sweep: Sweep, motion: Motion) -> Tracked:
        """A part's motion: the given one if that held for the last turn, and otherwise that turn's estimate."""
        if self._turn is None or sweep.stamp_ns - self._turn[1] > LONGEST_TURN_NS:
            return Tracked(motion)
        tracked, turn_ns, given_held = self._turn
        if not given_held:
            motion = motion.without_sources(_DISTRUSTED)
        if tracked.odometry is None:
            return replace(tracked, motion=motion)
        twist = tracked.odometry.twist
        twists = np.tile(twist, (len(_CARRIED_TIMES_S), 1))
        source = "standstill" if tracked.assumed_still else "sweeps"
        estimated = motion.with_estimate(sweep.frame, sweep.stamp_ns, _CARRIED_TIMES_S, twists, source)
        pose = tracked.odometry.pose @ pose_reached(twist, (sweep.stamp_ns - turn_ns) * 1e-9)
        return replace(tracked, motion=estimated, odometry=replace(tracked.odometry, pose=pose))
