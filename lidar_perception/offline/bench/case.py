"""What a benchmark is made of: a case is one sweep, and a contender is one thing that is timed on every case."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from lidar_perception.core.arrays import Floats
from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.moments import Moment
from lidar_perception.stages.deskew import deskew, point_times
from lidar_perception.stages.deskew.correction import UNCORRECTED
from lidar_perception.stages.fusion import Fused
from lidar_perception.stages.health import Health
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.range_image import Mounting
from lidar_perception.stages.stixels import Stixels

_STANDSTILL_REACH_NS = 5 * 10**8
_AT_ORIGIN = (0, 0, 0, 0, 0, 0, 1)
_NO_TWIST = (0, 0, 0, 0, 0, 0)


@dataclass(frozen=True, eq=False)
class Case:
    """One sweep, with the input of every stage worked out beforehand, so that each stage can be timed alone."""

    moment: Moment  # What the pipeline takes. Its sweep always has a time for each point.
    deskew_motion: Motion  # A motion that covers that sweep, so that deskewing has its full work.
    prepared: PreparedSweep
    returns: Floats  # The valid rows of `prepared.xyz`.
    features: Floats  # LiLaNet's input.
    fused: Fused
    health: Health
    stixels: Stixels

    @property
    def sweep(self) -> Sweep:
        """The sweep without the vehicle's own body. Its valid points are the `returns`."""
        return self.prepared.sweep

    @property
    def mounting(self) -> Mounting:
        """Where the ground is, as seen from the LiDAR."""
        return self.prepared.mounting

    def arriving_sweep(self) -> Sweep:
        """The sweep as it comes from a driver: a new object, on which no other contender has cached anything."""
        return replace(self.moment.sweep)


@dataclass(frozen=True)
class Contender:
    """A stage of ours or a peer. `prepare` converts a case to its own formats, and returns the call that is timed."""

    name: str
    threads: int
    precision: str
    prepare: Callable[[Case], Callable[[], object]]


def with_point_times(sweep: Sweep) -> Sweep:
    """The sweep with a time for each point. If it has none, they come from the azimuth, so that it is deskewed too."""
    return replace(sweep, time_s=point_times(sweep, DeskewSettings(time_from_azimuth=True)))


def motion_for_deskewing(sweep: Sweep, motion: Motion) -> Motion:
    """The motion if it covers the sweep. Otherwise a standstill, which takes the same work to no effect."""
    if deskew(sweep, motion, DeskewSettings()).mode != UNCORRECTED:
        return motion
    standstill = Motion(motion.base_frame)
    for offset_ns in (-_STANDSTILL_REACH_NS, _STANDSTILL_REACH_NS):
        standstill.add_odometry(sweep.frame, sweep.stamp_ns + offset_ns, _AT_ORIGIN, _NO_TWIST)
    return standstill
