"""The terms of the energy for neighbouring columns, read from the images."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, splat, sqrt, where
from lidar_perception.kernels.simd_memory import load, load_within, new_vectors, store
from lidar_perception.stages.segmentation import Logits
from lidar_perception.stages.stixels import energy
from lidar_perception.stages.stixels.column import Columns
from lidar_perception.stages.stixels.energy import OBJECT, SEMANTIC_LIMIT, SKY, SUPPORT


class Measurements(NamedTuple):
    """What is known of a whole sweep, and the weights of the energy's terms."""

    point: Ints  # The range image.
    xyz: Floats  # Levelled.
    range_m: Floats
    lidar: Logits
    camera: Logits
    missing: Floats  # The energy of a missing return, by structure and by row from the bottom up.
    structure_of: Bytes  # By class.
    geometry_weight: np.float32
    lidar_weight: np.float32
    camera_weight: np.float32
    stixel_cost: np.float32


@finite_kernel
def measure(data: Measurements, first: int, columns: Columns) -> None:
    """Fill the lanes with the image's columns from `first` on. Those beyond its edge have no returns."""
    points = _gather(data.point, data.xyz, data.range_m, first)
    _add_geometry(points, data.missing, data.geometry_weight, columns)
    columns.class_energy.fill(0)
    _add_classes(data.lidar, first, data.lidar_weight, columns)
    _add_classes(data.camera, first, data.camera_weight, columns)


@finite_kernel
def _gather(point: Ints, xyz: Floats, range_m: Floats, first: int) -> Floats:
    """The x, y, z and range of each row from the bottom up, or zeros where there is no return."""
    rows, width = point.shape
    gathered = new_vectors(4 * rows).reshape(rows, 4, SIMD_WIDTH)
    for row in range(rows):
        for lane in range(min(SIMD_WIDTH, width - first)):
            found = point[np.uint64(rows - 1 - row), np.uint64(first + lane)]
            if found >= 0:
                i = np.uint32(found)
                for axis in range(3):
                    gathered[row, axis, lane] = xyz[i, axis]
                gathered[row, 3, lane] = range_m[i]
    return gathered


@inlined_kernel
def _add_geometry(points: Floats, missing: Floats, weight: np.float32, columns: Columns) -> None:
    """Write each row's height and distance, their spreads, and the energy of each structure."""
    value, inverse_sigma, structure_energy = columns[:3]
    lower_height = lower_distance = lower_range = splat(0)
    for row in range(len(points)):
        x = load(points, (row, 0))
        y = load(points, (row, 1))
        height = load(points, (row, 2))
        range_m = load(points, (row, 3))
        distance = sqrt(x * x + y * y)
        valid = range_m > 0
        slope_terms = energy.gradient_energy(height - lower_height, distance - lower_distance)
        for s in (SUPPORT, OBJECT):
            store(value, (s, row), height if s == SUPPORT else distance)
            store(inverse_sigma, (s, row), where(valid, energy.inverse_sigma(s, range_m), 0))
            term = where(valid, where(lower_range > 0, slope_terms[s], 0), missing[s, row])
            store(structure_energy, (s, row), weight * term)
        store(structure_energy, (SKY, row), splat(weight * missing[SKY, row]))
        lower_height = height
        lower_distance = distance
        lower_range = range_m


@finite_kernel
def _add_classes(logits: Logits, first: int, weight: np.float32, columns: Columns) -> None:
    """Add one sensor's energy of each class, which is the negative log of its probability.

    That of the likeliest class is taken off, because it is the same for every segmentation.
    """
    values = logits.values
    start = first - logits.first
    class_energy = columns.class_energy
    if not -SIMD_WIDTH < start < values.shape[2]:
        return
    rows = class_energy.shape[1]
    scores = new_vectors(len(values))
    for row in range(rows):
        top = splat(-1e30)
        for k in range(len(values)):
            score = load_within(values, (k, rows - 1 - row, start))
            store(scores, k, score)
            top = max(top, score)
        share = where(load(columns.inverse_sigma, (SUPPORT, row)) > 0, weight, 0)
        for k in range(len(values)):
            surprise = min(top - load(scores, k), SEMANTIC_LIMIT)
            store(class_energy, (k, row), load(class_energy, (k, row)) + share * surprise)
