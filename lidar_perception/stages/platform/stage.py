"""What carries the LiDARs, which gives the defaults for the step, the vehicle's height, the map's cells and costs."""

from dataclasses import replace
from typing import Any

import numpy as np

from lidar_perception.core.motion import UnknownMotionError
from lidar_perception.core.settings import PLATFORM_DEFAULTS, MapSettings, Settings
from lidar_perception.stages.preprocess import PreparedSweep

_HIGHEST_ROBOT_M = 1.1
_LOWEST_POLE_M = 4.2  # No vehicle on a public road is as tall.
_FASTEST_ROBOT_M_S = 4.0
_SPEED_SPAN_S = 0.05
_HOLD_M = 0.5


class PlatformStage:
    """Chooses the platform for `auto`. The choice only ever changes to `car`, so it cannot go back and forth."""

    def __init__(self) -> None:
        self._chosen = ""

    def apply(self, prepared: PreparedSweep) -> PreparedSweep:
        """The sweep with its platform named in its settings, and that platform's defaults filled in."""
        settings = prepared.settings
        if settings.platform != "auto":
            return replace(prepared, settings=with_defaults(settings, settings.platform))
        if self._chosen != "car" and prepared.mounting.source != "assumed":
            suggested = _suggested_by(prepared, self._chosen)
            self._chosen = suggested if self._chosen in ("", suggested) else "car"
        return replace(prepared, settings=with_defaults(settings, self._chosen or "car", guessed=True))

    def forget(self) -> None:
        """Choose anew."""
        self._chosen = ""


def with_defaults(settings: Settings, platform: str, *, guessed: bool = False) -> Settings:
    """The settings with a platform's defaults for all that the user has not set.

    A `guessed` robot may be a car with a LiDAR on its bumper, so it keeps the car's height.
    """
    changes: dict[str, Any] = {"platform": platform}
    for name, defaults in PLATFORM_DEFAULTS[platform].items():
        group = getattr(settings, name)
        values = {key: value for key, value in defaults.items() if key not in group.model_fields_set}
        if guessed and platform == "robot":
            values.pop("vehicle_height_m", None)
        changes[name] = group.model_copy(update=values)
    return settings.model_copy(update=changes)


def default_costs(settings: Settings) -> str:
    """The platform's costs, which hold for the classes that `map.costs` does not name."""
    return str(PLATFORM_DEFAULTS.get(settings.platform, {}).get("map", {}).get("costs", MapSettings().costs))


def _suggested_by(prepared: PreparedSweep, before: str) -> str:
    """The platform that one sweep's mounting and speed point to. An earlier choice holds a little beyond its limit."""
    height_m = prepared.mounting.height_m
    if _speed_m_s(prepared) > _FASTEST_ROBOT_M_S:
        return "car"
    if height_m > _LOWEST_POLE_M - _HOLD_M * (before == "fixed"):
        return "fixed"
    looks_round = prepared.image.sensor.full_circle or before == "robot"  # One that only looks ahead sits in a grille.
    is_low = height_m < _HIGHEST_ROBOT_M + _HOLD_M * (before == "robot")
    return "robot" if is_low and looks_round else "car"


def _speed_m_s(prepared: PreparedSweep) -> float:
    """The LiDAR's speed, or 0 if that is unknown."""
    sweep = prepared.sweep
    try:
        path = prepared.motion.path(sweep.frame, sweep.stamp_ns, np.array([-_SPEED_SPAN_S]))
    except UnknownMotionError:
        return 0.0
    return float(np.linalg.norm(path.poses[0, :3, 3])) / _SPEED_SPAN_S
