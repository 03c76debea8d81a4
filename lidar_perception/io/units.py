"""Coordinates that are not metres from the sensor: other units, and maps."""

from collections.abc import Mapping, Sequence

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_FEWEST_POINTS = 50
_SAMPLED_POINTS = 1000
_FARTHEST_MEDIAN_M = 150.0  # Half of a sweep's returns are nearer than this, on any road.
_FARTHEST_MEDIAN_CM = 2500.0
_FARTHEST_CM = 30_000.0
_WIDEST_SPREAD_M = 100.0  # Less may be a sweep in metres, in an odometry frame.
_MAP_SPREAD = 0.25  # Seen from its origin, a map is a small patch. A sweep fills the view.


def check_units(units: str | None) -> None:
    """Raise an InputError for a unit that is not known."""
    if units is not None and units not in METRES_PER_UNIT:
        raise InputError(f"--units is '{units}'. Choose from: {', '.join(METRES_PER_UNIT)}.")


def in_metres(
    columns: Mapping[str, Array], units: str | None, *, sensor: Sequence[float] | None = (0.0, 0.0, 0.0)
) -> dict[str, Array]:
    """Scale x, y and z from `units`. Without any, refuse what cannot be metres.

    `sensor` is where the sensor stood among the points. If that is known, a cloud far from it is refused as a map.
    """
    axes = {name.lower(): name for name in columns if name.lower() in ("x", "y", "z")}
    scale = METRES_PER_UNIT[units or "m"]
    if len(axes) < 3:
        return dict(columns)
    with np.errstate(all="ignore"):
        step = (columns[axes["x"]].size // _SAMPLED_POINTS) | 1  # An odd step visits all of an even number of beams.
        xyz = np.stack([columns[axes[axis]].flat[::step] for axis in "xyz"], axis=1).astype(np.float64)
        xyz = xyz[np.isfinite(xyz).all(axis=1) & xyz.any(axis=1)]
        if len(xyz) >= _FEWEST_POINTS:
            _check((xyz - (sensor or 0)) * scale, refuse_map=sensor is not None, guess_units=units is None)
        return dict(columns) | {name: columns[name] * scale for name in axes.values() if scale != 1}


def _check(xyz: Array, *, refuse_map: bool, guess_units: bool) -> None:
    """Raise an InputError for points that look like a map, or like centimetres or millimetres."""
    ranges = np.linalg.norm(xyz, axis=1)
    median = np.median(ranges)
    if not median > _FARTHEST_MEDIAN_M:
        return
    spread = np.median(np.linalg.norm(xyz - np.median(xyz, axis=0), axis=1))
    if spread < _MAP_SPREAD * median:
        if refuse_map:
            raise InputError(
                f"The points lie about {median:,.0f} m from their origin, so this is a map in world coordinates and "
                "not a sweep. Pass single sweeps in the sensor's frame."
            )
    elif guess_units and spread > _WIDEST_SPREAD_M:
        small = median < _FARTHEST_MEDIAN_CM and np.quantile(ranges, 0.99) < _FARTHEST_CM
        flag = "cm" if small else "mm"
        name = "centimetres" if small else "millimetres"
        raise InputError(
            f"Half of the points are over {median:,.0f} from the sensor, which looks like {name}. "
            f"Pass --units {flag}, or the unit that is right: {', '.join(METRES_PER_UNIT)}."
        )
