"""PiLaNet's input: unordered points, grouped into pillars on a bird's-eye grid (Piewak, 2020, chapter 5)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

NETWORK = "pilanet"
PILLAR_M = 0.25
MEMBERS = 16  # So many points describe a pillar.
_OF_THE_POINT = slice(1, 8)  # The channels that do not look at neighbouring beams.
CHANNELS = (*features.CHANNELS[_OF_THE_POINT], "x_in_pillar", "y_in_pillar", "z_over_mean")
# A voxel is a quarter of a pillar, and one slice high.
_QUARTERS = 4
_SLICE_M = 0.1
_SLICES = 512
_SLICES_BELOW_GROUND = 128
_HEIGHT_SCALE_M = 0.3
_TRUE_TO_SCALE_M = 40.0
_PADDING_ROWS = 2**15  # Inputs come in few different shapes, since each shape is compiled.


class Pillars(NamedTuple):
    """The network's inputs. Pillar 0 is the empty one, and `members` has the points of those from 1 on.

    `grid` holds each cell's pillar, and `pillar` and `cell` those of each point.
    """

    points: Floats
    members: Array
    grid: Array
    pillar: Array
    cell: Array


def on_map(x: Array, y: Array) -> tuple[Array, Array]:
    """Where points lie on the map.

    Far points, which are sparse, are drawn inwards, so that a map of twice the true part's size holds them all.
    """
    share = _TRUE_TO_SCALE_M / np.maximum(np.hypot(x, y), _TRUE_TO_SCALE_M)
    return x * share * (2 - share), y * share * (2 - share)


def find_pillars(planes: Floats, corner_m: tuple[float, float], side: int) -> tuple[Pillars, Array, Array]:
    """The pillars of a square of the map, the flat pixels within it, and for each the point that stands for it.

    One point is kept of each small voxel, so that dense and sparse sensors look more alike.
    """
    channels = np.empty((len(features.CHANNELS), *planes.shape[1:]), np.float32)
    features.write_features(planes, channels, 0)
    x, y = on_map(planes[X].ravel(), planes[Y].ravel())
    z = planes[Z].ravel()
    u = (x - corner_m[0]) / PILLAR_M
    v = (y - corner_m[1]) / PILLAR_M
    pixels = np.flatnonzero((planes[RANGE].ravel() > 0) & (np.minimum(u, v) >= 0) & (np.maximum(u, v) < side))
    voxel = _voxel_numbers(u[pixels], v[pixels], z[pixels], side)
    voxels, first, stand_in = np.unique(voxel, return_index=True, return_inverse=True)
    kept = pixels[first]
    cell = voxels // (_QUARTERS * _SLICES)

    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    counts = np.diff(starts, append=len(cell))
    pillar = np.repeat(np.arange(len(starts)), counts)
    members = starts[:, None] + (np.linspace(0, 1, MEMBERS) * (counts[:, None] - 1)).round().astype(np.int64)
    grid = np.zeros((1, side, side), np.int64)
    grid.flat[cell[starts]] = np.arange(len(starts)) + 1

    of_the_point = channels.reshape(len(channels), -1)[_OF_THE_POINT, kept]
    x_in_pillar = 2 * (u[kept] % 1) - 1
    y_in_pillar = 2 * (v[kept] % 1) - 1
    over_mean_m = z[kept] - (np.bincount(pillar, z[kept]) / counts)[pillar]
    z_over_mean = 2 * over_mean_m / (_HEIGHT_SCALE_M + np.abs(over_mean_m))
    points = np.column_stack([*of_the_point, x_in_pillar, y_in_pillar, z_over_mean]).astype(np.float32)
    return Pillars(points, members, grid, pillar + 1, cell), pixels, stand_in


def pillar_logits(planes: Floats, infer: Callable[..., Array]) -> Floats:
    """PiLaNet's scores for a whole sweep, as (classes, rows, columns). A pixel without a return has zeros."""
    reach_m = 2 * _TRUE_TO_SCALE_M
    pillars, pixels, stand_in = find_pillars(planes, (-reach_m, -reach_m), round(2 * reach_m / PILLAR_M))
    inputs = [array if array is pillars.grid else _padded(array) for array in pillars]
    scores = infer(*inputs)[0, :, 0]
    logits = np.zeros((len(scores), planes[0].size), np.float32)
    logits[:, pixels] = scores[:, stand_in]
    return logits.reshape(-1, *planes.shape[1:])


def _voxel_numbers(u: Array, v: Array, z: Array, side: int) -> Array:
    """Numbers that sort points by their pillar, then by their slice, and then by their quarter."""
    row, half_of_row = np.divmod((2 * u).astype(np.int64), 2)
    column, half_of_column = np.divmod((2 * v).astype(np.int64), 2)
    height = np.clip(z / _SLICE_M + _SLICES_BELOW_GROUND, 0, _SLICES - 1).astype(np.int64)
    quarter = 2 * half_of_row + half_of_column
    return np.asarray(((row * side + column) * _SLICES + height) * _QUARTERS + quarter)


def _padded(array: Array) -> Array:
    more_rows = _PADDING_ROWS - len(array) % _PADDING_ROWS
    return np.pad(array, [(0, more_rows), *[(0, 0)] * (array.ndim - 1)])
