"""The least-energy segmentation of one column, by dynamic programming.

A Stixel's model is a structure, a class that fits it, and one of the column's own heights or distances. Given
the model, its energy is a sum over rows. So one pass up the column keeps, for each model, the least energy of
a segmentation whose last Stixel has it, and one pass down recovers the cuts. The result is exact.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.compiled import finite_kernel
from lidar_perception.stixels.energy import SKY, distance_energy

_F = np.float32
_HUGE = _F(1e30)
_MOST_BITS = np.int32(2**31 - 1)
_LANES = 32  # Candidates are padded to this, so that the vector loops have no remainder.
BOTTOM, TOP, CLASS, CANDIDATE = range(4)


class Column(NamedTuple):
    """Measurements from the bottom up, and the solver's scratch space. The first axis of pairs is the structure."""

    valid: Bools
    value: Floats  # Height for support, horizontal distance for objects.
    inverse_sigma: Floats  # 0 where there is no return.
    structure_energy: Floats  # The ground and sensor terms of support, object and sky, weighted.
    class_energy: Floats  # (class, row), weighted.
    candidates: Floats
    fit: Floats
    open_energy: Floats
    least: Floats
    sums: Floats
    last_class: Ints  # For each row, the class of the best Stixel that ends there.
    contenders: Ints
    cuts: Ints  # BOTTOM, TOP, CLASS and CANDIDATE of each Stixel found, from the top down.


@finite_kernel
def new_column(rows: int, classes: int) -> Column:
    padded = rows + -rows % _LANES
    return Column(
        np.zeros(rows, np.bool_),
        np.zeros((2, rows), np.float32),
        np.zeros((2, rows), np.float32),
        np.zeros((3, rows), np.float32),
        np.zeros((classes, rows), np.float32),
        np.zeros((2, padded), np.float32),
        np.zeros((rows, 2, padded), np.float32),
        np.zeros((classes, padded), np.float32),
        np.zeros(rows + 1, np.float32),
        np.zeros(padded, np.float32),
        np.zeros(rows, np.int32),
        np.zeros(classes, np.int32),
        np.zeros((rows, 4), np.int32),
    )


@finite_kernel
def solve(column: Column, structure_of: Bytes, geometry_weight: np.float32, cost: np.float32) -> tuple[int, float]:
    """Fill `column.cuts`; return their number and the energy. Sky can only lie above the last return."""
    valid, value, candidates = column.valid, column.value, column.candidates
    rows, count, last = len(valid), 0, -1
    for row in range(rows):
        if valid[row]:
            candidates[0, count], candidates[1, count] = value[0, row], value[1, row]
            count, last = count + 1, row
    if count == 0:
        return 0, 0.0
    width = count + -count % _LANES
    for k in range(count, width):
        candidates[0, k], candidates[1, k] = candidates[0, 0], candidates[1, 0]
    contenders = _find_contenders(column.class_energy, structure_of, column.contenders)
    _ascend(column, structure_of, contenders, width, geometry_weight, cost)
    end, energy, sky = rows, column.least[rows], cost
    for row in range(rows - 1, last, -1):
        sky += column.structure_energy[SKY, row]
        if column.least[row] + sky < energy:
            end, energy = row, column.least[row] + sky
    return _descend(column, structure_of, width, end, cost), float(energy)


@finite_kernel
def _find_contenders(class_energy: Floats, structure_of: Bytes, contenders: Ints) -> int:
    """Drop each class that in no row beats its structure's overall best: it can never do better than that one."""
    classes, rows = class_energy.shape
    count = 0
    for structure in range(2):
        leader, lowest = -1, _HUGE
        for label in range(classes):
            if structure_of[label] == structure:
                total = _F(0)
                for row in range(rows):
                    total += class_energy[label, row]
                if total < lowest:
                    leader, lowest = label, total
        for label in range(classes):
            if structure_of[label] == structure:
                wins = label == leader
                for row in range(rows):
                    wins |= class_energy[label, row] < class_energy[leader, row]
                if wins:
                    contenders[count] = label
                    count += 1
    return count


@finite_kernel
def _ascend(
    column: Column, structure_of: Bytes, contenders: int, width: int, weight: np.float32, cost: np.float32
) -> None:
    """Set `least[n]` to the least energy of the lowest n rows."""
    _, value, inverse_sigma, structure_energy, class_energy, candidates, fit, open_energy, least = column[:9]
    labels, last_class = column.contenders, column.last_class
    for slot in range(contenders):
        for k in range(width):
            open_energy[slot, k] = _HUGE
    for row in range(value.shape[1]):
        for s in range(2):
            measured, sharpness, base = value[s, row], inverse_sigma[s, row], structure_energy[s, row]
            for k in range(width):
                fit[row, s, k] = base + weight * distance_energy(candidates[s, k] - measured, sharpness)
        fresh, overall = least[row] + cost, _MOST_BITS
        for slot in range(contenders):
            lowest = _MOST_BITS
            s, semantic = structure_of[labels[slot]], class_energy[labels[slot], row]
            for k in range(width):
                energy = _F(min(open_energy[slot, k], fresh) + fit[row, s, k] + semantic)
                open_energy[slot, k] = energy
                # Positive floats order as their bits do, and only a minimum of integers is sure to vectorise.
                lowest = np.int32(min(lowest, energy.view(np.int32)))
            if lowest < overall:
                overall, last_class[row] = lowest, labels[slot]
        least[row + 1] = np.int32(overall).view(np.float32)


@finite_kernel
def _descend(column: Column, structure_of: Bytes, width: int, end: int, cost: np.float32) -> int:
    """Grow each Stixel downwards until it explains `least` at its top."""
    class_energy, _, fit, _, least, sums, last_class, _, cuts = column[4:]
    found = 0
    while end > 0:
        label = last_class[end - 1]
        s, best, goal, semantic = structure_of[label], _HUGE, least[end] * _F(1 + 2e-6) + _F(1e-4), _F(0)
        for k in range(width):
            sums[k] = 0
        for row in range(end - 1, -1, -1):
            lowest = _MOST_BITS
            for k in range(width):
                total = _F(sums[k] + fit[row, s, k])
                sums[k] = total
                lowest = np.int32(min(lowest, total.view(np.int32)))
            semantic += class_energy[label, row]
            energy = least[row] + cost + semantic + np.int32(lowest).view(np.float32)
            if energy < best:
                best, cuts[found, BOTTOM] = energy, row
            if best <= goal:
                break
        for below in range(row, cuts[found, BOTTOM]):  # Rounding made the search run past the best cut.
            for k in range(width):
                sums[k] -= fit[below, s, k]
        chosen, smallest = 0, _HUGE
        for k in range(width):
            if sums[k] < smallest:
                chosen, smallest = k, sums[k]
        cuts[found, CANDIDATE] = chosen
        cuts[found, TOP], cuts[found, CLASS] = end - 1, label
        found, end = found + 1, cuts[found, BOTTOM]
    return found
