"""The least-energy segmentation of one column, by dynamic programming.

A Stixel's model is a structure, a class that fits it, and a height or distance that a return proposes. Given
the model, its energy is a sum over rows. So one pass up the column keeps, for each model, the least energy of
a segmentation whose last Stixel has it, and one pass down recovers the cuts. The result is exact.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.compiled import finite_kernel, inlined_kernel
from lidar_perception.stixels.energy import OUTLIER_ENERGY, SKY
from lidar_perception.stixels.lanes import LANES, Lanes, load, minimum, smallest, splat, store

BOTTOM, TOP, CLASS, CANDIDATE = range(4)
_F = np.float32
_HUGE = _F(1e30)
_PLAUSIBLE_WITHIN, _AS_GOOD_SIGMAS = _F(3), _F(0.4)


class Column(NamedTuple):
    """Measurements from the bottom up, and the solver's scratch space. Pairs are indexed by structure."""

    valid: Bools
    value: Floats  # Height for support, horizontal distance for objects.
    inverse_sigma: Floats  # 0 where there is no return.
    structure_energy: Floats  # The ground and sensor terms of support, object and sky, weighted.
    class_energy: Floats  # (class, row), weighted.
    candidates: Floats
    contenders: Ints  # The classes that can win.
    energies: Floats  # (contender, candidate).
    least: Floats  # The least energy of the lowest n rows.
    last_structure: Ints  # For each row, that of the best Stixel that ends there.
    cuts: Ints  # BOTTOM, TOP, CLASS and CANDIDATE of each Stixel found, from the top down.


@finite_kernel
def new_column(rows: int, classes: int) -> Column:
    padded = rows + -rows % LANES
    return Column(
        np.zeros(rows, np.bool_),
        np.zeros((2, rows), np.float32),
        np.zeros((2, rows), np.float32),
        np.zeros((3, rows), np.float32),
        np.zeros((classes, rows), np.float32),
        np.zeros((2, padded), np.float32),
        np.zeros((2, classes), np.int32),
        np.zeros((max(classes, 2), padded), np.float32),
        np.zeros(rows + 1, np.float32),
        np.zeros(rows, np.int32),
        np.zeros((rows, 4), np.int32),
    )


@inlined_kernel
def solve(column: Column, structure_of: Bytes, geometry_weight: np.float32, cost: np.float32) -> tuple[int, float]:
    """Fill `column.cuts`; return their number and the energy. Sky can only lie above the last return."""
    rows = len(column.valid)
    last = rows - 1
    while last >= 0 and not column.valid[last]:
        last -= 1
    if last < 0:
        return 0, 0.0
    counts = _find_contenders(column, structure_of, 0), _find_contenders(column, structure_of, 1)
    widths = _propose(column, counts)
    _ascend(column, counts, widths, geometry_weight, cost)
    end, energy, sky = rows, column.least[rows], cost
    for row in range(rows - 1, last, -1):
        sky += column.structure_energy[SKY, row]
        if column.least[row] + sky < energy:
            end, energy = row, column.least[row] + sky
    return _descend(column, counts, widths, end, geometry_weight, cost), float(energy)


@inlined_kernel
def _find_contenders(column: Column, structure_of: Bytes, s: int) -> int:
    """Drop each class that in no row beats its structure's overall best: it can never do better than that one."""
    class_energy, leader, lowest, count = column.class_energy, -1, _HUGE, 0
    classes, rows = class_energy.shape
    for label in range(classes):
        if structure_of[label] == s:
            total = _F(0)
            for row in range(rows):
                total += class_energy[label, row]
            if total < lowest:
                leader, lowest = label, total
    for label in range(classes):
        if structure_of[label] == s:
            wins = label == leader
            for row in range(rows):
                wins |= class_energy[label, row] < class_energy[leader, row]
            column.contenders[s, count] = label
            count += wins
    return count


@inlined_kernel
def _propose(column: Column, counts: tuple[int, int]) -> tuple[int, int]:
    """Fill `candidates`, and return how many there are for each structure.

    A return proposes its value for each structure that it could have, unless the last proposal is as good.
    """
    valid, value, inverse_sigma, structure_energy, class_energy, candidates, contenders, cheapest = column[:8]
    for s in range(2):
        for row in range(len(valid)):
            cheapest[s, row] = _HUGE
        for slot in range(counts[s]):
            label = contenders[s, slot]
            for row in range(len(valid)):
                cheapest[s, row] = min(cheapest[s, row], class_energy[label, row] + structure_energy[s, row])
    widths = 0, 0
    for s in range(2):
        count, latest = 0, _HUGE
        for row in range(len(valid)):
            plausible = cheapest[s, row] <= cheapest[1 - s, row] + _PLAUSIBLE_WITHIN
            proposes = plausible & (abs(value[s, row] - latest) * inverse_sigma[s, row] > _AS_GOOD_SIGMAS)
            candidates[s, count] = latest = value[s, row] if proposes else latest
            count += proposes
        width = max(count + -count % LANES, LANES)
        for k in range(count, width):
            candidates[s, k] = latest if count else _F(0)
        widths = widths[1], width
    return widths


@finite_kernel
def _misfit(models: Lanes, value: np.float32, sharpness: np.float32, weight: np.float32) -> Lanes:
    """The weighted `energy.distance_energy` of one return under sixteen models."""
    deviation = (models - splat(value)) * splat(sharpness)
    return splat(weight) * minimum(splat(0.5) * deviation * deviation, splat(OUTLIER_ENERGY))


@inlined_kernel
def _ascend(
    column: Column, counts: tuple[int, int], widths: tuple[int, int], weight: np.float32, cost: np.float32
) -> None:
    _, value, inverse_sigma, structure_energy, class_energy, candidates, contenders, energies, least = column[:9]
    padded = candidates.shape[1]
    for k in range(0, (counts[0] + counts[1]) * padded, LANES):
        store(energies, k, splat(_HUGE))
    for row in range(value.shape[1]):
        fresh, overall, place = splat(least[row] + cost), _HUGE, 0
        for s in range(2):
            lowest = splat(_HUGE)
            for k in range(0, widths[s], LANES):
                misfit = _misfit(load(candidates, s * padded + k), value[s, row], inverse_sigma[s, row], weight)
                geometry = misfit + splat(structure_energy[s, row])
                for slot in range(counts[s]):
                    semantic = splat(class_energy[np.uint32(contenders[s, slot]), row])
                    energy = minimum(load(energies, place), fresh) + (geometry + semantic)
                    store(energies, place, energy)
                    lowest, place = minimum(lowest, energy), place + LANES
            best = smallest(lowest)
            column.last_structure[row] = s if best < overall else 0
            overall = min(overall, best)
        least[row + 1] = overall


@inlined_kernel
def _descend(
    column: Column, counts: tuple[int, int], widths: tuple[int, int], end: int, weight: np.float32, cost: np.float32
) -> int:
    """Grow each Stixel downwards until it explains `least` at its top."""
    _, value, inverse_sigma, structure_energy, class_energy, candidates, contenders, scratch, least, _, cuts = column
    padded, found = candidates.shape[1], 0
    class_sums = np.empty(len(class_energy), np.float32)
    while end > 0:
        s = column.last_structure[end - 1]
        best, goal, shared = _HUGE, least[end] * _F(1 + 2e-6) + _F(1e-4), cost
        cuts[found, BOTTOM], cuts[found, CLASS], cuts[found, CANDIDATE] = 0, contenders[s, 0], 0  # Ends even on NaN.
        class_sums.fill(0)
        for k in range(0, widths[s], LANES):
            store(scratch, k, splat(0))
        for row in range(end - 1, -1, -1):
            lowest, semantic, label = splat(_HUGE), _HUGE, 0
            for k in range(0, widths[s], LANES):
                misfit = _misfit(load(candidates, s * padded + k), value[s, row], inverse_sigma[s, row], weight)
                total = load(scratch, k) + misfit
                store(scratch, k, total)
                lowest = minimum(lowest, total)
            for slot in range(counts[s]):
                class_sums[slot] += class_energy[np.uint32(contenders[s, slot]), row]
                if class_sums[slot] < semantic:
                    semantic, label = class_sums[slot], contenders[s, slot]
            shared += structure_energy[s, row]
            distance = smallest(lowest)
            energy = least[row] + shared + semantic + distance
            if energy < best and energy <= goal * _F(1.001):  # Rounding may keep the best cut a little above the goal.
                best, chosen = energy, 0
                while chosen < widths[s] - 1 and scratch[0, chosen] != distance:
                    chosen += 1
                cuts[found, BOTTOM], cuts[found, CLASS], cuts[found, CANDIDATE] = row, label, chosen
                if energy <= goal:
                    break
        cuts[found, TOP] = end - 1
        found, end = found + 1, cuts[found, BOTTOM]
    return found
