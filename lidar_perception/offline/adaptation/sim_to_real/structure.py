"""A range image split into its coarse shape and its fine structure, which is what tells a simulation from reality."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.texture import range_band, relative_intensity
from lidar_perception.stages.range_image import RangeImage

# A cell is the block of pixels that is thinned to one.
CELL_ROWS = 2
CELL_COLUMNS = 4
SHAPE_CHANNELS = 7
KINDS = int(Label.SKY)
MOST_RESIDUAL_M = 0.3  # A larger one is an edge or a thin object, and belongs to the shape.
MOST_DEPTH_M = 0.9  # The same within foliage.
# The sizes of filters, in rows and columns.
_RESIDUAL_PIXELS = 1, 5
_WIDEST_HOLE_PIXELS = 5, 17
_RELIEF_PIXELS = 5, 65
_FOLIAGE_CELLS = 3, 5
_MOST_RELIEF_PER_M = 0.02
_PLANE_WITHIN_M = 25
_FEWEST_ON_GROUND = 100
_UPRIGHT_SPREAD = 0.015  # Of the range, over three beams on an upright surface.
_FEWEST_UPRIGHT = 50
_BLUR_M = 0.03
_BRIGHTEST = 5.0  # Times the mean intensity.
_USUAL_LOG_RANGE = 2.5
_STEP_SCALE_M = 0.1


class Structure(NamedTuple):
    """A range image as a coarse `shape`, which is (SHAPE_CHANNELS, rows, columns) of cells, and a fine structure.

    `elevations_deg` and `beam_offsets_m` have a value for each row. The rest has one for each pixel, or NaN if unknown.
    `kind` is the class, or 0 for one that is not the LiDAR's own.
    `residual_m` is the range beyond the median of five pixels in the row, or beyond the hull of foliage.
    `lost` is 1 for a hole among returns.
    `relief` is the share by which the ground around a pixel is further than a plane would be.
    `band` is its `range_band`.
    """

    shape: Floats
    kind: Bytes
    residual_m: Floats
    intensity: Floats
    lost: Floats
    elevations_deg: Doubles
    beam_offsets_m: Doubles
    relief: Floats
    band: Bytes

    def rows_in(self, other: "Structure") -> Array:
        """For each row, the other's with the nearest elevation."""
        return np.asarray(np.abs(self.elevations_deg[:, None] - other.elevations_deg).argmin(1))


def structure_of(sweep: Sweep, image: RangeImage, label: Bytes, rng: np.random.Generator) -> Structure:
    """Split a range image into its shape and its fine structure. The sweep needs a return."""
    seen = image.point >= 0
    nearest = image.point[_nearest_of(seen, row_spacing=2)]
    range_m = image.range_m[nearest]
    kind = label[nearest] * (label[nearest] < KINDS)
    elevations_deg = image.sensor.row_elevations_deg
    closed = ndimage.minimum_filter(ndimage.maximum_filter(seen, _WIDEST_HOLE_PIXELS), _WIDEST_HOLE_PIXELS)
    known = seen | closed  # Small holes are lost returns. Larger ones may be the sky.
    intensity = relative_intensity(sweep)[nearest].clip(0, _BRIGHTEST)
    has_intensity = seen & (sweep.intensity is not None)
    near_ground = seen & np.isin(kind, GROUND_LABELS) & (range_m < _PLANE_WITHIN_M)
    return Structure(
        shape=_shape(range_m, known, elevations_deg, rng),
        kind=kind,
        residual_m=np.where(seen, _residual_m(range_m, kind), np.nan).astype(np.float32),
        intensity=np.where(has_intensity, intensity, np.nan).astype(np.float32),
        lost=np.where(known, ~seen, np.nan).astype(np.float32),
        elevations_deg=elevations_deg,
        beam_offsets_m=_beam_offsets(np.where(seen, range_m, np.nan)),
        relief=_relief(sweep.xyz[nearest], near_ground),
        band=range_band(range_m).astype(np.uint8),
    )


def _nearest_of(marked: Bools, *, row_spacing: int) -> tuple[Array, ...]:
    """For each pixel, the index of the nearest marked one, with rows `row_spacing` times as far apart as columns."""
    return tuple(ndimage.distance_transform_edt(~marked, (row_spacing, 1), return_distances=False, return_indices=True))


def _thinned(values: Floats | Bools) -> Floats:
    return np.asarray(values[::CELL_ROWS, ::CELL_COLUMNS], np.float32)


def _shape(range_m: Floats, known: Bools, elevations_deg: Doubles, rng: np.random.Generator) -> Floats:
    """The network's input. It is thinned and blurred, so that it does not give the fine structure away."""
    cells_m = _thinned(range_m)
    coarse_m = cells_m + rng.normal(0, _BLUR_M, cells_m.shape)
    rise = np.broadcast_to(np.sin(np.radians(elevations_deg[::CELL_ROWS, None])), coarse_m.shape)
    height_m = coarse_m * rise

    def steps(values_m: Doubles, axis: int) -> Doubles:
        step_m = np.diff(values_m, axis=axis, append=values_m.take([-1], axis))
        return np.asarray(np.arcsinh(step_m / _STEP_SCALE_M) / 2)

    channels = [
        np.log(np.maximum(coarse_m, 0.1)) - _USUAL_LOG_RANGE,
        np.tanh(height_m / 2),
        4 * rise,
        steps(coarse_m, axis=0),
        steps(coarse_m, axis=1),
        steps(height_m, axis=0),
        _thinned(known),
    ]
    return np.array(channels, np.float32)


def _residual_m(range_m: Floats, kind: Bytes) -> Floats:
    """Each pixel's range beyond the smooth surface around it, or NaN at an edge."""
    residual_m: Floats = range_m - ndimage.median_filter(range_m, _RESIDUAL_PIXELS)
    residual_m[np.abs(residual_m) >= MOST_RESIDUAL_M] = np.nan
    foliage = kind == Label.VEGETATION
    if foliage.any():
        np.copyto(residual_m, _depth_in(foliage, range_m), where=foliage)
    return residual_m


def _depth_in(foliage: Bools, range_m: Floats) -> Floats:
    """The range beyond a smooth hull. Leaves scatter too widely for their nearest neighbours to give one."""
    rows, columns = range_m.shape
    continued_m = range_m[_nearest_of(foliage, row_spacing=2)]
    cells_m = ndimage.median_filter(_thinned(continued_m), _FOLIAGE_CELLS)
    hull_m = cells_m.repeat(CELL_ROWS, 0).repeat(CELL_COLUMNS, 1)[:rows, :columns]
    depth_m = range_m - ndimage.uniform_filter(hull_m, (CELL_ROWS + 1, CELL_COLUMNS + 1))
    return np.asarray(np.where(np.abs(depth_m) < MOST_DEPTH_M, depth_m, np.nan), np.float32)


def _relief(xyz: Floats, ground: Bools) -> Floats:
    """The share by which the ground is further than its plane, smoothed and continued behind what stands on it."""
    if ground.sum() < _FEWEST_ON_GROUND:
        return np.zeros(ground.shape, np.float32)
    plane = np.linalg.lstsq(xyz[ground], np.ones(ground.sum(), np.float32), rcond=None)[0]
    beyond = xyz @ plane - 1
    ground = ground & (np.abs(beyond) < _MOST_RELIEF_PER_M * np.linalg.norm(xyz, axis=2))  # Without reflections.
    continued = (beyond * ground)[_nearest_of(ground, row_spacing=8)]
    return np.asarray(ndimage.uniform_filter(continued, _RELIEF_PIXELS, mode=("nearest", "wrap")))


def _beam_offsets(range_m: Floats) -> Doubles:
    """How much further than its two neighbours each beam measures on upright surfaces, or 0 if it meets few."""
    offsets_m = np.zeros(len(range_m))
    for row in range(1, len(range_m) - 1):
        with_neighbours_m = range_m[row - 1 : row + 2]
        upright = np.ptp(with_neighbours_m, axis=0) < _UPRIGHT_SPREAD * range_m[row]
        if upright.sum() >= _FEWEST_UPRIGHT:
            offsets_m[row] = np.median((range_m[row] - with_neighbours_m.mean(axis=0))[upright])
    return offsets_m
