"""Stixels for a whole sweep: columns are solved in parallel, then each Stixel is fitted to its points."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats, Ints
from lidar_perception.core.classes import GROUND_LABELS
from lidar_perception.core.poses import transformed
from lidar_perception.core.settings import StixelSettings
from lidar_perception.kernels.approximations import CONFIDENCE_STEPS, all_rounded
from lidar_perception.kernels.jit import finite_kernel, in_parallel
from lidar_perception.kernels.simd import SIMD_WIDTH, where
from lidar_perception.kernels.simd_memory import load, new_vectors, store, store_within
from lidar_perception.stages.range_image import Mounting, RangeImage, levelled
from lidar_perception.stages.segmentation import Logits, Segmentation
from lidar_perception.stages.stixels import energy
from lidar_perception.stages.stixels.column import SKY_START, Columns, last_stixel, new_columns, solve
from lidar_perception.stages.stixels.ends import fit_ends
from lidar_perception.stages.stixels.energy import OBJECT, SUPPORT
from lidar_perception.stages.stixels.measurements import Measurements, measure

_F = np.float32
_BOTTOM, _TOP, _CLASS, _COLUMN = range(4)
_STEPS_PER_M = 2**8
_WIDTH_STEPS_PER_M = 2**10
_DENSE_POINTS_PER_PIXEL = 3
_NO_CAMERA = Logits(np.empty((0, 0, 0), np.float32))


@dataclass(frozen=True)
class Stixels:
    """One entry per support or object Stixel, in the cloud's frame; `of_point` is each point's entry, or -1.

    Rows are the range image's, so `top_row` <= `bottom_row`. A support Stixel's foot is its near end.
    In a concatenated cloud, the columns of each further LiDAR count on from those before.
    """

    foot: Floats
    head: Floats
    width_m: Floats
    structure: Bytes
    label: Bytes
    confidence: Floats
    column: Ints
    bottom_row: Ints
    top_row: Ints
    of_point: Ints

    def __len__(self) -> int:
        return len(self.label)


class _Solved(NamedTuple):
    """The Stixels of each column, from the top down."""

    total: Ints
    cuts: Ints  # The bottom row, the top row and the class.
    model: Floats
    confidence: Floats  # Columns come last.


def extract_stixels(
    xyz: Floats,
    image: RangeImage,
    mounting: Mounting,
    segmentation: Segmentation,
    settings: StixelSettings,
    *,
    camera_logits: Logits | None = None,
    threads: int = 1,
) -> Stixels:
    """The Stixels of one sweep, whose `xyz` is deskewed.

    `camera_logits` are for the LiDAR's classes, and equal for all of them where no camera sees.
    """
    columns = image.point.shape[1]
    elevations_deg = image.sensor.row_elevations_deg
    upward_elevations_deg = -elevations_deg if mounting.upside_down else elevations_deg[::-1]
    structure_of = np.where(np.isin(segmentation.kinds, GROUND_LABELS), SUPPORT, OBJECT).astype(np.uint8)
    kept, point = _fitted_points(image)
    data = Measurements(
        point=point,
        xyz=levelled(_at(kept, xyz), mounting),
        range_m=_at(kept, image.range_m),
        lidar=segmentation.logits,
        camera=_NO_CAMERA if camera_logits is None else camera_logits,
        missing=energy.missing_return_energy(upward_elevations_deg),
        structure_of=structure_of,
        geometry_weight=_F(settings.geometry_weight),
        lidar_weight=_F(settings.lidar_weight),
        camera_weight=_F(settings.camera_weight),
        stixel_cost=_F(settings.stixel_cost),
    )
    table, model, confidence, of_point = _number(_solve(data, threads), image.point, image.pixel)
    structure = structure_of[table[_CLASS]]
    foot, head, distance_m = fit_ends(data.xyz, data.range_m, _at(kept, of_point), structure, model)
    rotation = mounting.cloud_to_level[:, :3]
    offset = mounting.cloud_to_level[:, 3]
    level_to_cloud = np.c_[rotation.T, -rotation.T @ offset].astype(np.float32, order="C")
    width_m = distance_m * _F(np.radians(np.ptp(image.sensor.azimuth_range_deg)) / columns)
    stixels = Stixels(
        foot=all_rounded(transformed(foot, level_to_cloud), _STEPS_PER_M),
        head=all_rounded(transformed(head, level_to_cloud), _STEPS_PER_M),
        width_m=np.maximum(all_rounded(width_m, _WIDTH_STEPS_PER_M), _F(1 / _WIDTH_STEPS_PER_M)),
        structure=structure,
        label=segmentation.class_ids[table[_CLASS]],
        confidence=all_rounded(confidence, CONFIDENCE_STEPS),
        column=table[_COLUMN],
        bottom_row=table[_BOTTOM],
        top_row=table[_TOP],
        of_point=of_point,
    )
    for (other_image, other_mounting), labels in zip(image.others, segmentation.others, strict=True):
        more = extract_stixels(xyz, other_image, other_mounting, labels, settings, threads=threads)
        stixels = _joined(stixels, more, columns)
        columns += other_image.point.shape[1]
    return stixels


def _solve(data: Measurements, threads: int) -> _Solved:
    rows, columns = data.point.shape
    solved = _Solved(
        total=np.zeros(columns, np.int32),
        cuts=np.empty((columns, rows, 3), np.int32),
        model=np.empty((columns, rows), np.float32),
        confidence=np.empty((rows, columns), np.float32),
    )
    blocks = -(-columns // SIMD_WIDTH)
    in_parallel(_solve_blocks, blocks, threads, data, solved)
    return solved


def _fitted_points(image: RangeImage) -> tuple[Ints | None, Ints]:
    """The points that Stixels are fitted to, and the range image of their places in that list.

    Of a dense cloud, these are only each pixel's own point. Otherwise the list is None, which stands for all.
    """
    if len(image.pixel) <= _DENSE_POINTS_PER_PIXEL * image.point.size:
        return None, image.point
    seen = image.point >= 0
    point = np.full_like(image.point, -1)
    kept = image.point[seen]
    point[seen] = np.arange(len(kept), dtype=np.int32)
    return kept, point


def _at(kept: Ints | None, values: Array) -> Array:
    return values if kept is None else values.take(kept, axis=0)


def _joined(first: Stixels, second: Stixels, columns: int) -> Stixels:
    """The Stixels of two LiDARs of one cloud as one list. The first has so many `columns`."""
    second = replace(second, column=second.column + np.int32(columns))
    joined = {name: np.concatenate([values, getattr(second, name)]) for name, values in vars(first).items()}
    of_point = np.where(second.of_point >= 0, second.of_point + np.int32(len(first)), first.of_point)
    return Stixels(**joined | {"of_point": of_point})


@finite_kernel
def _solve_blocks(start: int, stop: int, data: Measurements, solved: _Solved) -> None:
    columns = new_columns(len(data.point), len(data.structure_of))
    for block in range(start, stop):
        measure(data, block * SIMD_WIDTH, columns)
        solve(columns, data.structure_of, data.geometry_weight, data.stixel_cost)
        _collect(columns, block * SIMD_WIDTH, solved)


@finite_kernel
def _collect(columns: Columns, first: int, solved: _Solved) -> None:
    """Read the Stixels out of solved columns. Each is trimmed to its returns, and left out if it has none.

    Its confidence comes from the mean class energies of its returns, which running sums give for any span of rows.
    """
    classes, rows, _ = columns.class_energy.shape
    sharpness = columns.inverse_sigma[SUPPORT]
    tag = columns.tag
    totals, cuts, models, confidences = solved
    # Below each row: the sum of each class's energy, and then the number of returns.
    sums = new_vectors((rows + 1) * (classes + 1)).reshape(rows + 1, classes + 1, SIMD_WIDTH)
    for row in range(rows):
        for k in range(classes):
            store(sums, (row + 1, k), load(sums, (row, k)) + load(columns.class_energy, (k, row)))
        store(sums, (row + 1, classes), load(sums, (row, classes)) + where(load(sharpness, row) > 0, 1, 0))
    means = new_vectors(rows * classes).reshape(rows, classes, SIMD_WIDTH)
    chosen = new_vectors(rows)
    most = 0
    for lane in range(min(SIMD_WIDTH, len(totals) - first)):
        c = first + lane
        end = int(columns.outcome[SKY_START, lane])
        kept = 0
        while end > 0:
            label, bottom = last_stixel(tag, lane, end)
            top = end - 1
            model = columns.model[top, lane]
            returns = sums[end, classes, lane] - sums[bottom, classes, lane]
            end = min(bottom, top)  # So the loop ends even on NaN.
            if returns <= 0:
                continue
            while sharpness[bottom, lane] == 0:
                bottom += 1
            while sharpness[top, lane] == 0:
                top -= 1
            low = np.uint64(bottom)
            high = np.uint64(top + 1)
            n = np.uint64(kept)
            for k in range(classes):
                means[n, k, lane] = (sums[high, k, lane] - sums[low, k, lane]) * (_F(1) / returns)
            cuts[c, n, _BOTTOM] = rows - 1 - bottom
            cuts[c, n, _TOP] = rows - 1 - top
            cuts[c, n, _CLASS] = label
            models[c, n] = model
            chosen[n, lane] = means[n, label, lane]
            kept += 1
        totals[c] = kept
        most = max(most, kept)
    for k in range(most):
        store_within(confidences, (k, first), energy.probability_of(load(chosen, k), means[k]))


@finite_kernel
def _number(solved: _Solved, point: Ints, pixel: Ints) -> tuple[Ints, Floats, Floats, Ints]:
    """All Stixels in one list: their cuts and column as a table, their models and confidences, and each point's."""
    total = solved.total.sum()
    rows, columns = point.shape
    table = np.empty((4, total), np.int32)
    model = np.empty(total, np.float32)
    confidence = np.empty(total, np.float32)
    of_pixel = np.empty(rows * columns, np.int32)
    n = 0
    for c in range(columns):
        for k in range(solved.total[c] - 1, -1, -1):
            for entry in range(3):
                table[entry, n] = solved.cuts[c, k, entry]
            table[_COLUMN, n] = c
            model[n] = solved.model[c, k]
            confidence[n] = solved.confidence[k, c]
            for row in range(table[_TOP, n], table[_BOTTOM, n] + 1):
                of_pixel[row * columns + c] = n
            n += 1
    of_point = np.empty(len(pixel), np.int32)
    for i in range(len(pixel)):
        of_point[i] = of_pixel[pixel[i]] if pixel[i] >= 0 else -1
    return table, model, confidence, of_point
