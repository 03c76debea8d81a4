"""The spherical projection of RangeNet++ (Milioto et al., 2019), which SalsaNext and CENet share."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from lidar_perception.core.arrays import Array, Floats, Ints
from lidar_perception.core.settings import Group

NETWORK = "rangenet"
CHANNELS = ("range", "x", "y", "z", "intensity")
_SEARCH_PIXELS = 2  # How far to each side a hidden point looks for a pixel at its own range.
_BYTE_SCALE = 255.0


class RangeNetInput(Group):
    """A wrapped network's input and output, as its bundle's `input` holds them.

    `means` and `deviations` normalise the `CHANNELS`. `outputs` has the output channel of each of the bundle's classes.
    """

    network: Literal["rangenet"] = "rangenet"
    rangenet_version: Literal[1] = 1
    rows: int = Field(ge=1, le=1024)
    columns: int = Field(ge=1, le=16384)
    fov_up_deg: float = Field(ge=-90, le=90)
    fov_down_deg: float = Field(ge=-90, le=90)
    means: tuple[float, float, float, float, float]
    deviations: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat]
    outputs: tuple[int, ...] = ()
    gives_probabilities: bool = True


class Projection(NamedTuple):
    """Points in a network's image. `point` is each flat pixel's nearest point, or -1."""

    row: Ints
    column: Ints
    range_m: Floats
    point: Ints


def project(xyz: Floats, definition: RangeNetInput) -> Projection:
    """Where returns in the sensor's frame fall. Those beyond the field of view go into the first or the last row."""
    range_m = np.linalg.norm(xyz, axis=1)
    yaw = -np.arctan2(xyz[:, 1], xyz[:, 0])
    pitch = np.arcsin(np.clip(xyz[:, 2] / range_m, -1, 1))
    # The convention takes both limits without their signs, and the networks were trained that way.
    below = abs(definition.fov_down_deg) / 180 * np.pi
    above = abs(definition.fov_up_deg) / 180 * np.pi
    row = _index(1 - (pitch + below) / (below + above), definition.rows)
    column = _index(0.5 * (yaw / np.pi + 1), definition.columns)

    pixel = row * definition.columns + column
    nearest_m = np.full(definition.rows * definition.columns, np.inf, np.float32)
    np.minimum.at(nearest_m, pixel, range_m)
    in_front = np.flatnonzero(range_m == nearest_m[pixel])
    point = np.full(len(nearest_m), -1, np.int32)
    point[pixel[in_front]] = in_front
    return Projection(row, column, range_m, point)


def network_input(xyz: Floats, intensity: Floats | None, projection: Projection, definition: RangeNetInput) -> Floats:
    """A batch of one image of the normalised `CHANNELS`, with zeros where there is no return."""
    scaled = _on_network_scale(intensity, len(xyz), definition.means[-1])
    channels = np.vstack([projection.range_m, xyz.T, scaled])
    means = np.array(definition.means, np.float32)[:, None]
    deviations = np.array(definition.deviations, np.float32)[:, None]
    filled = np.flatnonzero(projection.point >= 0)
    image = np.zeros((len(CHANNELS), len(projection.point)), np.float32)
    image[:, filled] = (channels[:, projection.point[filled]] - means) / deviations
    return image.reshape(1, len(CHANNELS), definition.rows, definition.columns)


def pixels_of_points(projection: Projection, definition: RangeNetInput) -> Ints:
    """The flat pixel whose class each point takes: its own, or for a hidden one the nearby one closest in range.

    Otherwise a thing's class would fall on the wall behind it, like a shadow.
    """
    pixel = projection.row * definition.columns + projection.column
    hidden = np.flatnonzero(projection.point[pixel] != np.arange(len(pixel)))
    steps = np.array(sorted(range(-_SEARCH_PIXELS, _SEARCH_PIXELS + 1), key=abs))
    rows = np.clip(projection.row[hidden, None] + steps, 0, definition.rows - 1)
    columns = (projection.column[hidden, None] + steps) % definition.columns
    nearby = (rows[:, :, None] * definition.columns + columns[:, None, :]).reshape(len(hidden), len(steps) ** 2)
    range_of_pixel_m = np.append(projection.range_m, np.float32(np.inf))[projection.point]
    gaps_m = np.abs(range_of_pixel_m[nearby] - projection.range_m[hidden, None])
    pixel[hidden] = nearby[np.arange(len(hidden)), gaps_m.argmin(axis=1)]
    return pixel


def _index(share: Array, size: int) -> Ints:
    return np.asarray(np.clip(np.floor(share * size), 0, size - 1), np.int32)


def _on_network_scale(intensity: Floats | None, points: int, network_mean: float) -> Floats:
    """Intensities from 0 to 1, or to 255 if the network's mean shows that it learned those.

    A driver's scale that is neither is brought to the network's mean, which also stands in for missing values.
    """
    if intensity is None:
        return np.full(points, network_mean, np.float32)
    intensity = np.nan_to_num(intensity, nan=0, posinf=0, neginf=0).clip(0)
    largest = intensity.max(initial=0)
    if largest > _BYTE_SCALE:
        return intensity * np.float32(network_mean / intensity.mean(dtype=np.float64))
    cloud_scale = _BYTE_SCALE if largest > 1 else 1.0
    network_scale = _BYTE_SCALE if network_mean > 1 else 1.0
    return intensity * np.float32(network_scale / cloud_scale)
