"""Stixels for a whole sweep: columns are solved in parallel, then each Stixel is fitted to its points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bytes, Floats, Ints
from lidar_perception.classes import GROUND_LABELS
from lidar_perception.compiled import finite_kernel, in_parallel
from lidar_perception.geometry.mounting import Mounting, levelled, transformed
from lidar_perception.geometry.range_image import RangeImage
from lidar_perception.segmentation.segmenter import Segmentation
from lidar_perception.settings import StixelSettings
from lidar_perception.stixels import energy
from lidar_perception.stixels.column import BOTTOM, CANDIDATE, CLASS, TOP, Column, new_column, solve
from lidar_perception.stixels.energy import OBJECT, OUTLIER_ENERGY, SEMANTIC_LIMIT, SIGMA_M, SIGMA_PER_M, SKY, SUPPORT

_F = np.float32
_NO_CAMERA = np.empty((0, 0, 0), np.float32)


@dataclass(frozen=True)
class Stixels:
    """One entry per support or object Stixel, in the sensor's frame; `of_point` is each point's entry, or -1.

    Rows are the range image's, so `top_row` <= `bottom_row`. A support Stixel's foot is its near end.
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


class _Measurements(NamedTuple):
    point: Ints
    xyz: Floats  # Levelled.
    range_m: Floats
    lidar: Floats
    camera: Floats
    missing: Floats
    structure_of: Bytes
    weights: Floats  # Geometry, LiDAR classes, camera classes, and the cost of a Stixel.


class _Solved(NamedTuple):
    """Per column, its Stixels from the top down."""

    total: Ints
    cuts: Ints
    model: Floats
    confidence: Floats


def extract_stixels(
    xyz: Floats,
    image: RangeImage,
    mounting: Mounting,
    segmentation: Segmentation,
    settings: StixelSettings,
    *,
    camera_logits: Floats | None = None,
    threads: int = 1,
) -> Stixels:
    """`xyz` is deskewed. `camera_logits` is shaped like the LiDAR's, and equal for all classes where no camera sees."""
    rows, columns = image.point.shape
    elevations = image.sensor.row_elevations_deg
    structure_of = np.where(np.isin(segmentation.class_ids, GROUND_LABELS), SUPPORT, OBJECT).astype(np.uint8)
    weights = settings.geometry_weight, settings.lidar_weight, settings.camera_weight, settings.stixel_cost
    data = _Measurements(
        image.point,
        levelled(xyz, mounting),
        image.range_m,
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
        np.empty((columns, rows), np.float32),
    )
    in_parallel(_solve_columns, columns, threads, data, solved)
    table, model, confidence, of_point = _number(solved, image.point, image.pixel)
    structure = structure_of[table[CLASS]]
    foot, head, distance_m = _fit_ends(data.xyz, image.range_m, of_point, structure, model)
    rotation, offset = mounting.level[:, :3], mounting.level[:, 3]
    back = np.c_[rotation.T, -rotation.T @ offset].astype(np.float32, order="C")
    return Stixels(
        foot=transformed(foot, back),
        head=transformed(head, back),
        width_m=distance_m * _F(np.radians(np.ptp(image.sensor.azimuth_range_deg)) / columns),
        structure=structure,
        label=segmentation.class_ids[table[CLASS]],
        confidence=confidence,
        column=table[3],
        bottom_row=table[BOTTOM],
        top_row=table[TOP],
        of_point=of_point,
    )


@finite_kernel
def _solve_columns(start: int, stop: int, data: _Measurements, solved: _Solved) -> None:
    classes, rows = data.lidar.shape[:2]
    column, pooled = new_column(rows, classes), np.empty(classes, np.float32)
    gaps, top = np.empty((classes, rows), np.float32), np.empty(rows, np.float32)
    valid, class_energy, cuts, candidates = column.valid, column.class_energy, column.cuts, column.candidates
    for c in range(start, stop):
        if not _measure(data, c, column):
            continue
        class_energy[:] = 0
        _add_classes(data.lidar, c, data.weights[1], column, gaps, top)
        _add_classes(data.camera, c, data.weights[2], column, gaps, top)
        found, kept = solve(column, data.structure_of, data.weights[0], data.weights[3])[0], 0
        for n in range(found):
            bottom, head, label = cuts[n, BOTTOM], cuts[n, TOP], cuts[n, CLASS]
            while bottom <= head and not valid[bottom]:
                bottom += 1
            while bottom <= head and not valid[head]:
                head -= 1
            if bottom > head:
                continue
            returns = 0
            for k in range(classes):
                pooled[k] = 0
            for row in range(bottom, head + 1):
                returns += valid[row]
                for k in range(classes):
                    pooled[k] += class_energy[k, row]
            solved.cuts[c, kept, BOTTOM], solved.cuts[c, kept, TOP] = rows - 1 - bottom, rows - 1 - head
            solved.cuts[c, kept, CLASS] = label
            solved.model[c, kept] = candidates[data.structure_of[label], cuts[n, CANDIDATE]]
            solved.confidence[c, kept] = energy.pooled_confidence(pooled, label, returns)
            kept += 1
        solved.total[c] = kept


@finite_kernel
def _measure(data: _Measurements, c: int, column: Column) -> bool:
    """Fill in the geometry of the image's column `c`, and tell whether it has a return."""
    point, xyz, range_m, missing, weight = data.point, data.xyz, data.range_m, data.missing, data.weights[0]
    valid, value, inverse_sigma, structure_energy = column[:4]
    rows, any_return = len(valid), False
    for row in range(rows):
        i = point[rows - 1 - row, c]
        valid[row] = i >= 0
        any_return |= i >= 0
        for s in range(2):
            inverse_sigma[s, row] = _F(1) / (SIGMA_M[s] + SIGMA_PER_M[s] * range_m[i]) if i >= 0 else _F(0)
            structure_energy[s, row] = _F(0) if i >= 0 else weight * missing[s, row]
        structure_energy[SKY, row] = weight * missing[SKY, row]
        if i >= 0:
            value[SUPPORT, row], value[OBJECT, row] = xyz[i, 2], np.sqrt(xyz[i, 0] * xyz[i, 0] + xyz[i, 1] * xyz[i, 1])
            if row > 0 and valid[row - 1]:
                rise, run = value[SUPPORT, row] - value[SUPPORT, row - 1], value[OBJECT, row] - value[OBJECT, row - 1]
                as_support, as_object = energy.gradient_energy(rise, run)
                structure_energy[SUPPORT, row], structure_energy[OBJECT, row] = weight * as_support, weight * as_object
    return any_return


@finite_kernel
def _add_classes(logits: Floats, c: int, weight: np.float32, column: Column, gaps: Floats, top: Floats) -> None:
    """-log of each class's probability, less that of the likeliest, which is the same for every segmentation."""
    classes, rows = logits.shape[:2]
    valid, class_energy = column.valid, column.class_energy
    top[:] = -1e30
    for k in range(classes):
        for row in range(rows):
            gaps[k, row] = logits[k, rows - 1 - row, c]
        for row in range(rows):
            top[row] = max(top[row], gaps[k, row])
    for k in range(classes):
        for row in range(rows):
            class_energy[k, row] += weight * _F(valid[row]) * min(top[row] - gaps[k, row], SEMANTIC_LIMIT)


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
            table[3, n], model[n], confidence[n] = c, solved.model[c, k], solved.confidence[c, k]
            for row in range(table[TOP, n], table[BOTTOM, n] + 1):
                of_pixel[row * columns + c] = n
            n += 1
    of_point = np.empty(len(pixel), np.int32)
    for i in range(len(pixel)):
        of_point[i] = of_pixel[pixel[i]] if pixel[i] >= 0 else -1
    return table, model, confidence, of_point


@finite_kernel
def _fit_ends(
    xyz: Floats, range_m: Floats, of_point: Ints, structure: Bytes, model: Floats
) -> tuple[Floats, Floats, Floats]:
    """Objects stand upright, and support lies level, at the mean of their inliers. Also gives their distance."""
    count = len(model)
    sums, ends = np.zeros((count, 4), np.float32), np.empty((count, 2, 3), np.float32)
    reach = np.empty((count, 2), np.float32)
    reach[:, 0], reach[:, 1] = 1e30, -1e30
    for i in range(len(of_point)):
        n = of_point[i]
        if n < 0:
            continue
        s, distance = structure[n], np.sqrt(xyz[i, 0] * xyz[i, 0] + xyz[i, 1] * xyz[i, 1])
        across, along = (xyz[i, 2], distance) if s == SUPPORT else (distance, xyz[i, 2])
        misfit = energy.distance_energy(across - model[n], _F(1) / (SIGMA_M[s] + SIGMA_PER_M[s] * range_m[i]))
        weight = _F(1) if misfit < OUTLIER_ENERGY else _F(1e-4)
        for axis in range(3):
            sums[n, axis] += weight * xyz[i, axis]
        sums[n, 3] += weight
        for end in range(2):
            further = along < reach[n, 0] if end == 0 else along > reach[n, 1]
            if further and (weight == 1 or abs(reach[n, end]) > 1e29):
                reach[n, end] = along if weight == 1 else reach[n, end]
                ends[n, end, 0], ends[n, end, 1], ends[n, end, 2] = xyz[i, 0], xyz[i, 1], xyz[i, 2]
    distances = np.empty(count, np.float32)
    for n in range(count):
        for axis in range(3):
            if (axis == 2) == (structure[n] == SUPPORT):
                ends[n, 0, axis] = ends[n, 1, axis] = sums[n, axis] / sums[n, 3]
        distances[n] = np.sqrt(sums[n, 0] ** 2 + sums[n, 1] ** 2) / sums[n, 3]
    return ends[:, 0].copy(), ends[:, 1].copy(), distances
