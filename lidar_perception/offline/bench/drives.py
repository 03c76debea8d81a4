"""Simulated drives to time, also with more points than the range image has pixels."""

from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor import MAX_COLUMNS, Sensor
from lidar_perception.core.sensor_presets import PRESETS, named_sensor
from lidar_perception.core.sweep import MAX_BEAMS
from lidar_perception.offline.simulation.bag import write_drive

SWEEPS = 10
_FEWEST_COLUMNS = 16


def simulate(path: Path, sensor: str, sweeps: int = SWEEPS, rays: int | None = None) -> Path:
    """Write a simulated drive of that sensor to `path`, and return the path.

    With `rays`, the sensor fires about that many in each sweep, over its usual field of view.
    """
    usual = named_sensor(sensor) or PRESETS["HDL-64E"]
    write_drive(path, sensor=_firing(usual, rays) if rays else usual, sweeps=sweeps, seed=0)
    return path


def _firing(sensor: Sensor, rays: int) -> Sensor:
    """The sensor with about that many rays. Beams are fixed, so only a sensor without them gets more rows."""
    rows = len(sensor.row_elevations_deg)
    changes = {}
    if not sensor.has_beams:
        growth = (rays / (rows * sensor.columns)) ** 0.5
        rows = min(max(round(rows * growth), 1), MAX_BEAMS)
        changes["rows"] = rows
    columns = round(rays / rows)
    if not _FEWEST_COLUMNS <= columns <= MAX_COLUMNS:
        raise InputError(
            f"{sensor.name} would have {columns:,} columns, not {_FEWEST_COLUMNS} to {MAX_COLUMNS:,}. Change --rays."
        )
    changes["columns"] = columns
    return sensor.model_copy(update=changes)
