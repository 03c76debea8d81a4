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
from lidar_perception.stages.stixels.column import Columns, last_stixel, new_columns, solve
from lidar_perception.stages.stixels.ends import fit_ends
from lidar_perception.stages.stixels.energy import OBJECT, SUPPORT
from lidar_perception.stages.stixels.measurements import Measurements, measure

_F = np.float32
_BOTTOM, _TOP, _CLASS, _COLUMN = range(4)
_STEPS_PER_M, _WIDTH_STEPS_PER_M = 2**8, 2**10
_DENSE = 3  # Points for each pixel.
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
    """Per column, its Stixels from the top down."""

    total: Ints
    cuts: Ints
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
    """`xyz` is deskewed. `camera_logits` are for the LiDAR's classes, and equal for all where no camera sees."""
    rows, columns = image.point.shape
    elevations = image.sensor.row_elevations_deg
    structure_of = np.where(np.isin(segmentation.kinds, GROUND_LABELS), SUPPORT, OBJECT).astype(np.uint8)
    weights = settings.geometry_weight, settings.lidar_weight, settings.camera_weight, settings.stixel_cost
    kept, point = _fitted_points(image)
    data = Measurements(
        point,
        levelled(_at(kept, xyz), mounting),
        _at(kept, image.range_m),
        segmentation.logits,
        _NO_CAMERA if camera_logits is None else camera_logits,
        energy.missing_return_energy(-elevations if mounting.upside_down else elevations[::-1]),
        structure_of,
        np.array(weights, np.float32),
    )
    solved = _Solved(
        np.zeros(columns, np.int32),
        np.empty((columns, rows, 3), np.int32),
        np.empty((columns, rows), np.float32),
        np.empty((rows, columns), np.float32),
    )
    in_parallel(_solve_blocks, -(-columns // SIMD_WIDTH), threads, data, solved)
    table, model, confidence, of_point = _number(solved, image.point, image.pixel)
    structure = structure_of[table[_CLASS]]
    foot, head, distance_m = fit_ends(data.xyz, data.range_m, _at(kept, of_point), structure, model)
    rotation, offset = mounting.cloud_to_level[:, :3], mounting.cloud_to_level[:, 3]
    back = np.c_[rotation.T, -rotation.T @ offset].astype(np.float32, order="C")
    width_m = distance_m * _F(np.radians(np.ptp(image.sensor.azimuth_range_deg)) / columns)
    stixels = Stixels(
        foot=all_rounded(transformed(foot, back), _STEPS_PER_M),
        head=all_rounded(transformed(head, back), _STEPS_PER_M),
        width_m=np.maximum(all_rounded(width_m, _WIDTH_STEPS_PER_M), _F(1 / _WIDTH_STEPS_PER_M)),
        structure=structure,
        label=segmentation.class_ids[table[_CLASS]],
        confidence=all_rounded(confidence, CONFIDENCE_STEPS),
        column=table[_COLUMN],
        bottom_row=table[_BOTTOM],
        top_row=table[_TOP],
        of_point=of_point,
    )
    for view, labels in zip(image.others, segmentation.others, strict=True):
        stixels = _joined(stixels, extract_stixels(xyz, *view, labels, settings, threads=threads), columns)
        columns += view[0].point.shape[1]
    return stixels


def _fitted_points(image: RangeImage) -> tuple[Ints | None, Ints]:
    """Of a dense cloud only each pixel's own point, or else None for all. Also the image of their places."""
    if len(image.pixel) <= _DENSE * image.point.size:
        return None, image.point
    seen, point = image.point >= 0, np.full_like(image.point, -1)
    kept = image.point[seen]
    point[seen] = np.arange(len(kept), dtype=np.int32)
    return kept, point


def _at(kept: Ints | None, values: Array) -> Array:
    return values if kept is None else values.take(kept, axis=0)


def _joined(first: Stixels, second: Stixels, columns: int) -> Stixels:
    second = replace(second, column=second.column + np.int32(columns))
    joined = {name: np.concatenate([values, getattr(second, name)]) for name, values in vars(first).items()}
    of_point = np.where(second.of_point >= 0, second.of_point + np.int32(len(first)), first.of_point)
    return Stixels(**joined | {"of_point": of_point})


@finite_kernel
def _solve_blocks(start: int, stop: int, data: Measurements, solved: _Solved) -> None:
    columns = new_columns(len(data.point), len(data.structure_of))
    for block in range(start, stop):
        measure(data, block * SIMD_WIDTH, columns)
        solve(columns, data.structure_of, data.weights[0], data.weights[3])
        _collect(columns, block * SIMD_WIDTH, solved)


@finite_kernel
def _collect(columns: Columns, first: int, solved: _Solved) -> None:
    """Trim each Stixel to its returns, and leave out those that have none."""
    (classes, rows, _), sharpness, tag = columns.class_energy.shape, columns.inverse_sigma[0], columns.tag
    totals, cuts, models, confidences = solved
    sums = new_vectors((rows + 1) * (classes + 1)).reshape(rows + 1, classes + 1, SIMD_WIDTH)  # Below each row.
    for row in range(rows):
        for k in range(classes):
            store(sums, (row + 1, k), load(sums, (row, k)) + load(columns.class_energy, (k, row)))
        store(sums, (row + 1, classes), load(sums, (row, classes)) + where(load(sharpness, row) > 0, 1, 0))
    pooled, chosen, most = new_vectors(rows * classes).reshape(rows, classes, SIMD_WIDTH), new_vectors(rows), 0
    for lane in range(min(SIMD_WIDTH, len(totals) - first)):
        c, end, kept = first + lane, int(columns.outcome[0, lane]), 0
        while end > 0:
            (label, bottom), head, model = last_stixel(tag, lane, end), end - 1, columns.model[end - 1, lane]
            returns = sums[end, classes, lane] - sums[bottom, classes, lane]
            end = min(bottom, head)  # Ends even on NaN.
            if returns <= 0:
                continue
            while sharpness[bottom, lane] == 0:
                bottom += 1
            while sharpness[head, lane] == 0:
                head -= 1
            low, high, n = np.uint64(bottom), np.uint64(head + 1), np.uint64(kept)
            for k in range(classes):
                pooled[n, k, lane] = (sums[high, k, lane] - sums[low, k, lane]) * (_F(1) / returns)
            cuts[c, n, _BOTTOM], cuts[c, n, _TOP], cuts[c, n, _CLASS] = rows - 1 - bottom, rows - 1 - head, label
            models[c, n], chosen[n, lane], kept = model, pooled[n, label, lane], kept + 1
        totals[c], most = kept, max(most, kept)
    for k in range(most):
        store_within(confidences, (k, first), energy.probability_of(load(chosen, k), pooled[k]))


@finite_kernel
def _number(solved: _Solved, point: Ints, pixel: Ints) -> tuple[Ints, Floats, Floats, Ints]:
    """One list of Stixels, with the column as the table's last row, and each point's place in it."""
    total, (rows, columns) = solved.total.sum(), point.shape
    table, model, confidence = np.empty((4, total), np.int32), np.empty(total, np.float32), np.empty(total, np.float32)
    of_pixel, n = np.empty(rows * columns, np.int32), 0
    for c in range(columns):
        for k in range(solved.total[c] - 1, -1, -1):
            for entry in range(3):
                table[entry, n] = solved.cuts[c, k, entry]
            table[_COLUMN, n], model[n], confidence[n] = c, solved.model[c, k], solved.confidence[k, c]
            for row in range(table[_TOP, n], table[_BOTTOM, n] + 1):
                of_pixel[row * columns + c] = n
            n += 1
    of_point = np.empty(len(pixel), np.int32)
    for i in range(len(pixel)):
        of_point[i] = of_pixel[pixel[i]] if pixel[i] >= 0 else -1
    return table, model, confidence, of_point
