"""Stixels for a whole sweep: columns are solved in parallel, then each Stixel is fitted to its points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bytes, Floats, Ints
from lidar_perception.classes import GROUND_LABELS
from lidar_perception.compiled import finite_kernel, in_parallel, inlined_kernel
from lidar_perception.geometry.mounting import Mounting, levelled, transformed
from lidar_perception.geometry.range_image import RangeImage
from lidar_perception.segmentation.segmenter import Logits, Segmentation
from lidar_perception.settings import StixelSettings
from lidar_perception.stixels import energy
from lidar_perception.stixels.column import BOTTOM, CANDIDATE, CLASS, TOP, Column, new_column, solve
from lidar_perception.stixels.ends import fit_ends
from lidar_perception.stixels.energy import OBJECT, SEMANTIC_LIMIT, SKY, SUPPORT

_F = np.float32
_BLOCK = 112  # Columns read at once. A power of two would make their rows collide in the cache.
_NO_CAMERA = Logits(np.empty((0, 0, 0), np.float32))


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
    lidar: Logits
    camera: Logits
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
    camera_logits: Logits | None = None,
    threads: int = 1,
) -> Stixels:
    """`xyz` is deskewed. `camera_logits` are for the LiDAR's classes, and equal for all where no camera sees."""
    rows, columns = image.point.shape
    elevations = image.sensor.row_elevations_deg
    structure_of = np.where(np.isin(segmentation.kinds, GROUND_LABELS), SUPPORT, OBJECT).astype(np.uint8)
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
    foot, head, distance_m = fit_ends(data.xyz, image.range_m, of_point, structure, model)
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
    classes, rows = len(data.structure_of), len(data.point)
    column, pooled = new_column(rows, classes), np.empty(classes, np.float32)
    valid, class_energy, cuts, candidates = column.valid, column.class_energy, column.cuts, column.candidates
    geometry, semantics = np.empty((3, rows, _BLOCK), np.float32), np.empty((classes, rows, _BLOCK), np.float32)
    structure_of, (totals, out_cuts, models, confidences) = data.structure_of, solved
    for c in range(start, stop):
        offset = (c - start) % _BLOCK
        if offset == 0:
            _read_block(data, c, min(_BLOCK, stop - c), geometry, semantics)
        if not _measure(geometry, offset, data.missing, data.weights[0], column):
            continue
        for k in range(classes):
            for row in range(rows):
                class_energy[k, row] = semantics[k, row, offset]
        found, kept = solve(column, structure_of, data.weights[0], data.weights[3])[0], 0
        for n in range(found):
            bottom, head, label = cuts[n, BOTTOM], cuts[n, TOP], cuts[n, CLASS]
            while bottom <= head and not valid[bottom]:
                bottom += 1
            while bottom <= head and not valid[head]:
                head -= 1
            if bottom > head:
                continue
            returns = 0
            for row in range(bottom, head + 1):
                returns += valid[row]
            for k in range(classes):
                total = _F(0)
                for row in range(np.uint64(bottom), np.uint64(head + 1)):
                    total += class_energy[k, row]
                pooled[k] = total / _F(returns)
            out_cuts[c, kept, BOTTOM], out_cuts[c, kept, TOP] = rows - 1 - bottom, rows - 1 - head
            out_cuts[c, kept, CLASS] = label
            models[c, kept] = candidates[structure_of[label], cuts[n, CANDIDATE]]
            confidences[c, kept] = energy.probability_of(label, pooled)
            kept += 1
        totals[c] = kept


@finite_kernel
def _read_block(data: _Measurements, first: int, count: int, geometry: Floats, semantics: Floats) -> None:
    """Height, distance, range and class energies of neighbouring columns, bottom up. Images are read along rows."""
    point, xyz, range_m = data.point, data.xyz, data.range_m
    rows = len(point)
    for row in range(rows):
        for c in range(count):
            i = point[rows - 1 - row, first + c]
            geometry[2, row, c] = range_m[i] if i >= 0 else _F(0)
            if i >= 0:
                geometry[0, row, c] = xyz[i, 2]
                geometry[1, row, c] = np.sqrt(xyz[i, 0] * xyz[i, 0] + xyz[i, 1] * xyz[i, 1])
    semantics.fill(0)
    _add_classes(data.lidar, first, count, data.weights[1], geometry[2], semantics)
    _add_classes(data.camera, first, count, data.weights[2], geometry[2], semantics)


@finite_kernel
def _add_classes(logits: Logits, first: int, count: int, weight: np.float32, range_m: Floats, out: Floats) -> None:
    """-log of each class's probability, less that of the likeliest, which is the same for every segmentation."""
    values, rows = logits.values, len(range_m)
    start, stop = max(first, logits.first), min(first + count, logits.first + values.shape[2])
    if start >= stop:
        return
    # Unsigned indices need no check for counting from the end, so the loops vectorise.
    source, target, width = np.uint64(start - logits.first), np.uint64(start - first), np.uint64(stop - start)
    top = np.empty(count, np.float32)
    for row in range(rows):
        top.fill(-1e30)
        for k in range(len(values)):
            for c in range(width):
                top[c] = max(top[c], values[k, rows - 1 - row, source + c])
        for k in range(len(values)):
            for c in range(width):
                gap = min(top[c] - values[k, rows - 1 - row, source + c], SEMANTIC_LIMIT)
                out[k, row, target + c] += weight * _F(range_m[row, target + c] > 0) * gap


@inlined_kernel
def _measure(geometry: Floats, c: int, missing: Floats, weight: np.float32, column: Column) -> bool:
    """Fill in the geometric terms from a block's column `c`, and tell whether it has a return."""
    valid, value, inverse_sigma, structure_energy = column[:4]
    any_return = False
    for row in range(len(valid)):
        range_m = geometry[2, row, c]
        valid[row] = range_m > 0
        structure_energy[SKY, row] = weight * missing[SKY, row]
        if not valid[row]:
            inverse_sigma[SUPPORT, row] = inverse_sigma[OBJECT, row] = 0
            as_support, as_object = missing[SUPPORT, row], missing[OBJECT, row]
        else:
            any_return, as_support, as_object = True, _F(0), _F(0)
            for s in range(2):
                value[s, row], inverse_sigma[s, row] = geometry[s, row, c], energy.inverse_sigma(s, range_m)
            if row > 0 and valid[row - 1]:
                rise, run = value[SUPPORT, row] - value[SUPPORT, row - 1], value[OBJECT, row] - value[OBJECT, row - 1]
                as_support, as_object = energy.gradient_energy(rise, run)
        structure_energy[SUPPORT, row], structure_energy[OBJECT, row] = weight * as_support, weight * as_object
    return any_return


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
