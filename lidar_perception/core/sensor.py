"""A sensor's geometry: the presets' form, and the YAML form."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.sweep import MAX_BEAMS

MAX_COLUMNS = 8192
_FULL_CIRCLE_DEG = 359.9


class Sensor(BaseModel):
    """A LiDAR's field of view: beams at `elevations_deg`, or a grid of `rows` over `elevation_range_deg`.

    Azimuth is positive to the left.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format_version: int = Field(default=1, ge=1, le=1)
    name: str = "custom"
    elevations_deg: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=MAX_BEAMS)
    elevation_range_deg: tuple[float, float] | None = None
    rows: int | None = Field(default=None, ge=1, le=MAX_BEAMS)
    azimuth_range_deg: tuple[float, float] = (-180.0, 180.0)
    columns: int = Field(default=2048, ge=16, le=MAX_COLUMNS)

    @model_validator(mode="after")
    def _check_geometry(self) -> "Sensor":
        grid_given = (self.elevation_range_deg is not None, self.rows is not None)
        only_beams = bool(self.elevations_deg) and not any(grid_given)
        only_grid = not self.elevations_deg and all(grid_given)
        if not (only_beams or only_grid):
            raise ValueError("give either elevations_deg, or elevation_range_deg with rows")
        if max(map(abs, self.elevations_deg or self.elevation_range_deg or ())) > 90:
            raise ValueError("elevations must lie between -90 and 90 degrees")
        if self.elevation_range_deg and self.elevation_range_deg[0] >= self.elevation_range_deg[1]:
            raise ValueError("elevation_range_deg must be [lowest, highest]")
        if not 0 < self.azimuth_range_deg[1] - self.azimuth_range_deg[0] <= 360:
            raise ValueError("azimuth_range_deg must be [right edge, left edge], at most 360 degrees apart")
        return self

    @property
    def has_beams(self) -> bool:
        """Whether each row is a laser at a fixed elevation, and not a row of a grid."""
        return self.elevations_deg is not None

    @property
    def full_circle(self) -> bool:
        """Whether the sensor sees all the way round, so that its last column adjoins its first."""
        return self.azimuth_range_deg[1] - self.azimuth_range_deg[0] > _FULL_CIRCLE_DEG

    @property
    def row_elevations_deg(self) -> Doubles:
        """The middle of each row, highest first."""
        if self.elevation_range_deg and self.rows:
            return _middles(*self.elevation_range_deg, self.rows)
        return np.sort(np.array(self.elevations_deg, np.float64))[::-1]

    @property
    def column_azimuths_deg(self) -> Doubles:
        """The middle of each column, from left to right, which is the way a Velodyne turns."""
        return _middles(*self.azimuth_range_deg, self.columns)


def _middles(low: float, high: float, count: int) -> Doubles:
    """The middles of `count` equal parts of a range, highest first."""
    return high - (np.arange(count, dtype=np.float64) + 0.5) * (high - low) / count
