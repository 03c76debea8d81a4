"""One sweep, with what each stage starts from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from lidar_perception.core.arrays import Floats
from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew import deskew, point_times
from lidar_perception.stages.deskew.correction import UNCORRECTED
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation import Segmentation
from lidar_perception.stages.stixels import Stixels


@dataclass(frozen=True, eq=False)
class Case:
    """`xyz` is deskewed, `returns` are its valid rows, and `features` is LiLaNet's input."""

    sweep: Sweep
    motion: Motion
    with_cameras: Callable[[], object] | None  # The whole pipeline, on the recording's own motion and images.
    xyz: Floats
    returns: Floats
    image: RangeImage
    mounting: Mounting
    features: Floats
    classes: Segmentation
    stixels: Stixels


@dataclass(frozen=True)
class Contender:
    """`prepare` converts a case to the contender's own formats, and gives the call that is timed."""

    name: str
    threads: int
    precision: str
    prepare: Callable[[Case], Callable[[], object]]


def deskewable(sweep: Sweep, motion: Motion) -> tuple[Sweep, Motion]:
    """Without times or motion, a sweep gets times from its azimuth and a standstill: the same work, to no effect."""
    if deskew(sweep, motion, DeskewSettings()).mode != UNCORRECTED:
        return sweep, motion
    standstill = Motion(motion.base_frame)
    for offset_ns in (-5 * 10**8, 5 * 10**8):
        standstill.add_odometry(sweep.frame, sweep.stamp_ns + offset_ns, (0,) * 6 + (1,), (0,) * 6)
    time_s = point_times(replace(sweep, time_s=None), DeskewSettings(time_from_azimuth=True))
    return replace(sweep, time_s=time_s), standstill
