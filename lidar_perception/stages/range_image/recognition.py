"""Recognising a sensor from one sweep.

A sensor with beams is matched with the presets by their elevations, and otherwise described as it was measured. One
without beams is an Innoviz if its field of view says so, and otherwise gets a grid that suits its points.
"""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.stages.range_image.beams import Beams
from lidar_perception.stages.range_image.cones import cone_elevations, nearest_beams
from lidar_perception.stages.range_image.directions import Directions

# Numbered beams fit a preset if this share of them lies within the tolerance.
_BEAMS_SHARE = 0.75
_BEAMS_TOLERANCE_DEG = 0.4
_HDL_64E_TOLERANCE_DEG = 1.2  # Each HDL-64E has its own table.

# A table of cones, which have no numbers, must fit far more closely.
_TABLE_SHARE = 0.9
_TABLE_TOLERANCE_DEG = 0.04
_MOST_CONES_PER_BEAM = 1.1

# Firings per turn of common sensors at common speeds. Snapping to these keeps the image's size steady.
_COLUMN_LADDER = np.array([256, 360, 512, 720, 904, 1024, 1088, 1200, 1440, 1800, 2048, 2168])
_STEADY_AZIMUTH_FROM_M = 1.0  # Nearer returns scatter in azimuth.
_SAME_FIRING_DEG = 0.02  # Dual returns share an azimuth.
_FEWEST_STEPS = 20
_STEP_TOLERANCE = 0.5  # A step that differs from the median by this share spans a gap.
_COLUMNS_TOLERANCE = 0.15  # Within this share, a preset keeps its own columns.

_INNOVIZ_MARGIN_DEG = 0.5
_INNOVIZ_LEAST_WIDTH_DEG = 100

_GRID_ROW_DEG = 0.25
_GRID_COLUMN_DEG = 0.18
_GRID_AZIMUTH_STEP_DEG = 10.0
_GRID_ELEVATION_STEP_DEG = 2.0
_GRID_ROW_MULTIPLE = 8
_GRID_COLUMN_MULTIPLE = 32
_MOST_GRID_ROWS = 160
_MOST_PIXELS_PER_POINT = 1.5
_UNEVENNESS = 1.4  # Rows per point of a column. Where beams crowd, fewer rows would hide points.


def recognise(directions: Directions, beams: Beams | None) -> Sensor:
    """The preset that a sweep fits, or else a sensor made to its measure."""
    returns = directions.range_m > 0
    azimuth_deg = directions.azimuth_deg[returns]
    elevation_deg = directions.elevation_deg[returns]
    if len(azimuth_deg) == 0:
        return PRESETS["HDL-64E"]
    innoviz = _innoviz(azimuth_deg, elevation_deg)

    if beams is not None:
        flipped = replace(beams, elevations_deg=-beams.elevations_deg)
        preset = _preset_with_beams(beams) or _mirrored(_preset_with_beams(flipped))
        if preset or beams.source == "ring" or not innoviz:
            return _with_columns(preset or _unknown(_filled_table(beams)), directions, beams.number)

    table = cone_elevations(elevation_deg)
    if table is not None:
        preset = _preset_with_table(table) or _mirrored(_preset_with_table(-table))
        if preset or not innoviz:
            return _with_columns(preset or _unknown(table), directions, nearest_beams(table, directions.elevation_deg))
    return innoviz or _fitted_grid(azimuth_deg, elevation_deg)


def _mirrored(sensor: Sensor | None) -> Sensor | None:
    """The sensor as it looks in a frame whose z points to its foot."""
    if sensor is None:
        return None
    return sensor.model_copy(update={"elevations_deg": tuple((-sensor.row_elevations_deg).tolist())})


def _preset_with_beams(beams: Beams) -> Sensor | None:
    """The first preset whose beams have these elevations, number by number."""
    seen = beams.seen
    trend = beams.trend
    measured_deg = beams.elevations_deg[seen]
    for sensor in PRESETS.values():
        table = sensor.row_elevations_deg
        if sensor.has_beams and len(table) / 2 < len(seen) and seen[-1] < len(table):
            expected_deg = table[::-trend][seen] if trend else table[np.argsort(np.argsort(-measured_deg))]
            tolerance_deg = _HDL_64E_TOLERANCE_DEG if sensor.name == "HDL-64E" else _BEAMS_TOLERANCE_DEG
            if np.quantile(np.abs(measured_deg - expected_deg), _BEAMS_SHARE) < tolerance_deg:
                return sensor
    if beams.source == "unfolding":  # It skips beams without returns, so its numbers may be off.
        return _preset_with_table(np.sort(measured_deg))
    return None


def _preset_with_table(table: Doubles) -> Sensor | None:
    """The first preset that has a beam at nearly each of these elevations."""
    for sensor in PRESETS.values():
        known = sensor.row_elevations_deg
        if sensor.has_beams and len(known) / 2 < len(table) < _MOST_CONES_PER_BEAM * len(known):
            errors_deg = np.abs(table[:, None] - known).min(axis=1)
            if np.quantile(errors_deg, _TABLE_SHARE) < _TABLE_TOLERANCE_DEG:
                return sensor
    return None


def _filled_table(beams: Beams) -> Doubles:
    """The beams' elevations, where one without a return gets an elevation between its neighbours'."""
    numbers = np.arange(len(beams.elevations_deg))
    return np.asarray(np.interp(numbers, beams.seen, beams.elevations_deg[beams.seen]), np.float64)


def _unknown(table: Doubles) -> Sensor:
    return Sensor(name=f"unknown {len(table)}-beam", elevations_deg=tuple(np.sort(table).round(3).tolist()))


def _with_columns(sensor: Sensor, directions: Directions, beam: Array) -> Sensor:
    """The sensor with a column for each firing of a turn. That depends on the motor's speed, so it is measured."""
    steady = directions.range_m > _STEADY_AZIMUTH_FROM_M
    by_beam_and_azimuth = np.sort(directions.azimuth_deg[steady] + 1000.0 * beam[steady])
    steps_deg = np.diff(by_beam_and_azimuth)
    steps_deg = steps_deg[steps_deg > _SAME_FIRING_DEG]
    if len(steps_deg) < _FEWEST_STEPS:
        return sensor
    median_deg = np.quantile(steps_deg, 0.5, method="lower")
    firings = 360 / steps_deg[np.abs(steps_deg / median_deg - 1) < _STEP_TOLERANCE].mean()
    if sensor.name in PRESETS and abs(firings / sensor.columns - 1) < _COLUMNS_TOLERANCE:
        return sensor
    columns = _COLUMN_LADDER[np.abs(_COLUMN_LADDER - firings).argmin()]
    return sensor.model_copy(update={"columns": int(columns)})


def _innoviz(azimuth_deg: Floats, elevation_deg: Floats) -> Sensor | None:
    """The Innoviz within whose field of view the points lie, if they fill most of its width."""
    azimuth_span = np.quantile(azimuth_deg, [0.001, 0.999])
    elevation_span = np.quantile(elevation_deg, [0.001, 0.999])
    if np.ptp(azimuth_span) <= _INNOVIZ_LEAST_WIDTH_DEG or _is_at128(elevation_span):
        return None
    for sensor in (PRESETS["InnovizOne"], PRESETS["InnovizTwo"]):
        elevation_limits = sensor.elevation_range_deg or (0, 0)
        if _lies_within(azimuth_span, sensor.azimuth_range_deg) and _lies_within(elevation_span, elevation_limits):
            return sensor
    return None


def _lies_within(span_deg: Array, limits_deg: tuple[float, float]) -> bool:
    low, high = limits_deg
    return bool(low - _INNOVIZ_MARGIN_DEG <= span_deg[0] and span_deg[1] <= high + _INNOVIZ_MARGIN_DEG)


def _is_at128(elevation_span_deg: Array) -> bool:
    """Whether the elevations are those of Hesai's AT128, -12.5° to 12.9°. It is as wide as an Innoviz."""
    lowest, highest = elevation_span_deg
    return bool(12.6 < highest < 13.4 and lowest > -13)


def _fitted_grid(azimuth_deg: Floats, elevation_deg: Floats) -> Sensor:
    """A grid over what the sensor sees, no finer than its points can fill."""
    points = len(azimuth_deg)
    right, left = _rounded_extent(azimuth_deg, _GRID_AZIMUTH_STEP_DEG, 180)
    low, high = _rounded_extent(elevation_deg, _GRID_ELEVATION_STEP_DEG, 90)
    columns = (left - right) / _GRID_COLUMN_DEG
    finest_rows = (high - low) / _GRID_ROW_DEG
    filled_rows = max(_UNEVENNESS * points / columns, finest_rows / 2)
    rows = min(finest_rows, filled_rows, _MOST_GRID_ROWS)
    shrink = min(1.0, np.sqrt(_MOST_PIXELS_PER_POINT * points / (rows * columns)))
    return Sensor(
        name="unknown grid",
        elevation_range_deg=(low, high),
        rows=_nearest_multiple(rows * shrink, _GRID_ROW_MULTIPLE),
        azimuth_range_deg=(right, left),
        columns=_nearest_multiple(columns * shrink, _GRID_COLUMN_MULTIPLE),
    )


def _nearest_multiple(value: float, multiple: int) -> int:
    return multiple * max(round(value / multiple), 1)


def _rounded_extent(angles_deg: Floats, step_deg: float, limit_deg: float) -> tuple[float, float]:
    """The span of nearly all angles, widened to whole steps. It is at least one step wide, and within the limit."""
    low, high = np.quantile(angles_deg, [0.002, 0.998]) / step_deg
    start_deg = min(float(np.floor(low)) * step_deg, limit_deg - step_deg)
    stop_deg = max(float(np.ceil(high)) * step_deg, start_deg + step_deg)
    return max(start_deg, -limit_deg), min(stop_deg, limit_deg)
