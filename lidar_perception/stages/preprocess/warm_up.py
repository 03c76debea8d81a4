"""Made-up sweeps, on which kernels compile ahead of the first real one."""

from dataclasses import replace

from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.odometry import warm_up_odometry
from lidar_perception.stages.preprocess.prepared import PreparedSweep
from lidar_perception.stages.preprocess.preprocessor import Preprocessor
from lidar_perception.stages.range_image import compile_other_layouts, flat_ground

_PERIOD_NS = 10**8
_AT_ORIGIN = (0, 0, 0, 0, 0, 0, 1)
_NO_TWIST = (0, 0, 0, 0, 0, 0)


def warm_up_sweeps(sensor: Sensor | None) -> tuple[Sweep, Sweep, Motion]:
    """Two sweeps in a row, since some stages need an earlier one, and the motion of a sensor at rest."""
    first = flat_ground(sensor or PRESETS["HDL-64E"])
    at_rest = Motion()
    for stamp_ns in (-_PERIOD_NS, _PERIOD_NS):
        at_rest.add_odometry(first.frame, stamp_ns, _AT_ORIGIN, _NO_TWIST)
    return first, replace(first, stamp_ns=_PERIOD_NS), at_rest


def warm_up_preprocessor(sensor: Sensor | None) -> PreparedSweep:
    """Compile all that any cloud may need of a `Preprocessor`, and return a sweep to warm later stages up with."""
    sweep, _, at_rest = warm_up_sweeps(sensor)
    compile_other_layouts(sweep)
    warm_up_odometry()
    return Preprocessor(sensor=sensor).prepare(sweep, at_rest)
