"""When a sensor without odometry counts as standing still, though its sweeps cannot be registered."""

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.stages.odometry.surface import Surface
from lidar_perception.stages.odometry.witnesses import View

_STANDING_M_S = 0.3
_STANDING_RAD_S = 0.03
_VIEW_KEPT_S = 5.0  # A view is compared with later ones for so long, so that slow motion shows too.
_MOTION_LASTS_S = 10.0
_VEHICLE_TRAVELS_M = 30.0


def is_standing(twist: Doubles) -> bool:
    """Whether a twist is no more than the noise of a registration."""
    speed_m_s, turn_rad_s = np.linalg.norm(twist.reshape(2, 3), axis=1)
    return bool(speed_m_s < _STANDING_M_S and turn_rad_s < _STANDING_RAD_S)


class Standstill:
    """Watches whether one LiDAR's view changes.

    A tunnel does not change either. So a sensor that was last seen moving does not count as standing, unless that was
    long ago and it has never got far, as when traffic has misled one on a pole.
    """

    def __init__(self) -> None:
        self._view: View | None = None
        self._view_age_s = 0.0
        self._moving_for_s = 0.0  # How much longer the sensor is taken to move.

    @property
    def is_possible(self) -> bool:
        """Whether the sensor may be standing, by what was last estimated."""
        return self._moving_for_s <= 0

    def reset(self) -> None:
        """Forget the view and the motion, as a source tells it now."""
        self._view = None
        self._moving_for_s = 0.0

    def note_estimated(self, twist: Doubles, cloud_in_odom: Doubles) -> None:
        """Take an estimated twist, and the pose that the estimate has reached."""
        self._view = None
        is_vehicle = np.linalg.norm(cloud_in_odom[:3, 3]) > _VEHICLE_TRAVELS_M
        lasts_s = np.inf if is_vehicle else _MOTION_LASTS_S
        self._moving_for_s = 0.0 if is_standing(twist) else lasts_s

    def view(self, earlier: Surface, static: Bools, gap_s: float) -> View | None:
        """The view with which to compare a sweep that comes `gap_s` after the earlier one, or None while it moves."""
        self._moving_for_s -= gap_s
        self._view_age_s += gap_s
        if not self.is_possible:
            return None
        if self._view is None or self._view_age_s > _VIEW_KEPT_S:
            self._view = View(earlier, static)
            self._view_age_s = 0.0
        return self._view

    def note_changed(self) -> None:
        """Drop the view, which no longer holds."""
        self._view = None
