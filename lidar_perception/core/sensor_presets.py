"""The sensors that are known by name."""

from pathlib import Path

import numpy as np

from lidar_perception.core.documents import read_document, suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor import Sensor


def _even(low: float, high: float, count: int) -> tuple[float, ...]:
    """Evenly spaced elevations, to a thousandth of a degree."""
    return tuple(np.linspace(low, high, count).round(3).tolist())


_VLP_32C = (
    -25, -15.639, -11.31, -8.843, -7.254, -6.148, -5.333, -4.667,
    *_even(-4, 1.667, 18), 2.333, 3.333, 4.667, 7, 10.333, 15,
)  # fmt: skip
_VLS_128 = (
    -25, -19.582, -16.042, -13.565, -11.742, -10.346, -9.244, -8.352, -7.65, -7.15, -6.85, -6.65,
    *_even(-6.5, 4.83, 104), 4.98, 5.18, 5.43, 5.73, 6.08, 6.48, 6.98, 7.58, 8.43, 9.7, 11.75, 15,
)  # fmt: skip

PRESETS = {
    sensor.name: sensor
    for sensor in (
        Sensor(name="VLP-16", elevations_deg=_even(-15, 15, 16), columns=1800),
        Sensor(name="VLP-32C", elevations_deg=_VLP_32C, columns=1800),
        Sensor(name="HDL-32E", elevations_deg=_even(-30.67, 10.67, 32), columns=2168),
        Sensor(name="HDL-64E", elevations_deg=_even(-24.7, -8.95, 32) + _even(-8.5, 2, 32), columns=2048),
        Sensor(name="VLS-128", elevations_deg=_VLS_128, columns=1800),
        Sensor(
            name="InnovizOne", elevation_range_deg=(-12.5, 12.5), rows=96, azimuth_range_deg=(-57.5, 57.5), columns=640
        ),
        Sensor(name="InnovizTwo", elevation_range_deg=(-20, 20), rows=160, azimuth_range_deg=(-61, 61), columns=672),
    )
}


def named_sensor(name: str) -> Sensor | None:
    """The sensor that a preset's name or a YAML file describes, or None for "auto"."""
    presets = {_simplified(preset): sensor for preset, sensor in PRESETS.items()}
    key = _simplified(name)
    if key in ("auto", ""):
        return None
    if key in presets:
        return presets[key]
    if name.endswith((".yaml", ".yml")) or Path(name).is_file():
        return read_document(Path(name).expanduser(), Sensor)
    raise InputError(f"'{name}' is neither a sensor preset nor a YAML file. {suggestion(name, PRESETS)}")


def _simplified(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "")
