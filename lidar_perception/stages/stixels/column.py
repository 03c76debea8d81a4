"""The least-energy segmentation of columns, by dynamic programming, with one column in each lane.

A Stixel's model is a structure, a class that fits it, and a height or distance that a return proposes. Given
the model, its energy is a sum over rows. So one pass up the column keeps, for each model, the least energy of
a segmentation whose last Stixel has it, and the row where that Stixel starts. The result is exact.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.sweep import MAX_BEAMS
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, bits, splat, where
from lidar_perception.kernels.simd_memory import load, new_vectors, store
from lidar_perception.stages.stixels.energy import OBJECT, SKY, SUPPORT, distance_energy

_F = np.float32
_HUGE = _F(1e30)
_PLAUSIBLE_ENERGY = _F(3)  # A return may have a structure that costs at most this much more than the other.
_AS_GOOD_SIGMAS = _F(0.4)
_ENERGY, _TAG = range(2)  # The two vectors of a state.
SKY_START, COLUMN_ENERGY = range(2)  # Those of the outcome.


class Columns(NamedTuple):
    """Measurements from the bottom up, and the solver's results. Pairs are by structure, and lanes come last."""

    value: Floats  # Height for support, horizontal distance for objects.
    inverse_sigma: Floats  # 0 where there is no return.
    structure_energy: Floats  # The ground and sensor terms of support, object and sky, weighted.
    class_energy: Floats  # (class, row), weighted.
    candidates: Floats  # The heights and the distances that returns propose.
    states: Floats  # For each model, its energy and its tag.
    least: Floats  # The least energy of the lowest n rows.
    tag: Floats  # For each row, the class and the bottom of the best Stixel that ends there.
    model: Floats  # That Stixel's height or distance.
    outcome: Floats  # The row where the sky starts, and the column's energy.


@finite_kernel
def new_columns(rows: int, classes: int) -> Columns:
    """Room for one vector of columns, which can be used again and again."""
    return Columns(
        value=new_vectors(2 * rows).reshape(2, rows, SIMD_WIDTH),
        inverse_sigma=new_vectors(2 * rows).reshape(2, rows, SIMD_WIDTH),
        structure_energy=new_vectors(3 * rows).reshape(3, rows, SIMD_WIDTH),
        class_energy=new_vectors(classes * rows).reshape(classes, rows, SIMD_WIDTH),
        candidates=new_vectors(2 * rows).reshape(2, rows, SIMD_WIDTH),
        states=new_vectors(2 * classes * rows).reshape(classes * rows, 2, SIMD_WIDTH),
        least=new_vectors(rows + 1),
        tag=new_vectors(rows),
        model=new_vectors(rows),
        outcome=new_vectors(2),
    )


@finite_kernel
def solve(columns: Columns, structure_of: Bytes, geometry_weight: np.float32, cost: np.float32) -> None:
    """Segment the columns. Afterwards `last_stixel` gives the Stixels, from the start of the sky down."""
    contenders = np.empty((2, len(structure_of)), np.int32)
    counts = (
        _find_contenders(columns.class_energy, structure_of, SUPPORT, contenders),
        _find_contenders(columns.class_energy, structure_of, OBJECT, contenders),
    )
    widths = _propose(columns, contenders, counts)
    _ascend(columns, contenders, counts, widths, geometry_weight, cost)
    _find_sky(columns, cost)


@inlined_kernel
def last_stixel(tag: Floats, lane: int, end: int) -> tuple[int, int]:
    """The class and the bottom row of the top Stixel in the best segmentation of the rows below `end`."""
    return divmod(int(tag[end - 1, lane]), MAX_BEAMS)


@finite_kernel
def _find_contenders(class_energy: Floats, structure_of: Bytes, structure: int, contenders: Ints) -> int:
    """List the classes of a structure that are worth trying, and return how many there are.

    A class that in no row beats the column's overall best can never do better than that one, so it is left out.
    """
    classes, rows, _ = class_energy.shape
    leader = splat(-1)
    lowest = splat(_HUGE)
    leaders_energy = new_vectors(rows)
    for label in range(classes):
        if structure_of[label] != structure:
            continue
        total = splat(0)
        for row in range(rows):
            total += load(class_energy, (label, row))
        leads = total < lowest
        leader = where(leads, label, leader)
        lowest = min(total, lowest)
        if bits(leads):
            for row in range(rows):
                store(leaders_energy, row, where(leads, load(class_energy, (label, row)), load(leaders_energy, row)))
    count = 0
    for label in range(classes):
        if structure_of[label] != structure:
            continue
        wins = leader == label
        for row in range(rows):
            wins |= load(class_energy, (label, row)) < load(leaders_energy, row)
        if bits(wins):
            contenders[structure, count] = label
            count += 1
    return count


@finite_kernel
def _propose(columns: Columns, contenders: Ints, counts: tuple[int, int]) -> tuple[int, int]:
    """Fill `candidates`, and return how many there are for each structure. A lane with fewer repeats its last."""
    rows = columns.value.shape[1]
    cheapest = new_vectors(2 * rows).reshape(2, rows, SIMD_WIDTH)
    for structure in range(2):
        for row in range(rows):
            lowest = splat(_HUGE)
            for slot in range(counts[structure]):
                lowest = min(lowest, load(columns.class_energy, (contenders[structure, slot], row)))
            store(cheapest, (structure, row), lowest + load(columns.structure_energy, (structure, row)))
    return _propose_for(columns, cheapest, SUPPORT), _propose_for(columns, cheapest, OBJECT)


@inlined_kernel
def _propose_for(columns: Columns, cheapest: Floats, structure: int) -> int:
    """Let each return that could have this structure propose its value, unless the last proposal is as good."""
    candidates = columns.candidates
    count = splat(0)
    latest = splat(0)
    width = 1
    for row in range(columns.value.shape[1]):
        own = load(columns.value, (structure, row))
        sharpness = load(columns.inverse_sigma, (structure, row))
        plausible = load(cheapest, (structure, row)) <= load(cheapest, (1 - structure, row)) + _PLAUSIBLE_ENERGY
        new = (count == 0) | (abs(own - latest) * sharpness > _AS_GOOD_SIGMAS)
        proposes = plausible & new & (sharpness > 0)
        width += bits(proposes & (count == width)) != 0
        for k in range(width):
            earlier = where(count > k, load(candidates, (structure, k)), latest)
            store(candidates, (structure, k), where(proposes & (count <= k), own, earlier))
        count = where(proposes, count + 1, count)
        latest = where(proposes, own, latest)
    return width


@finite_kernel
def _ascend(
    columns: Columns,
    contenders: Ints,
    counts: tuple[int, int],
    widths: tuple[int, int],
    weight: np.float32,
    cost: np.float32,
) -> None:
    """The pass up the columns. In each row, each model's Stixel either goes on, or starts afresh at a `cost`.

    A tag packs a Stixel's class and bottom row into one float, so that one `where` chooses both.
    """
    value, inverse_sigma, structure_energy, class_energy, candidates, states, least, tags, models, _ = columns
    semantics = new_vectors(len(class_energy))
    fresh_tags = np.empty(len(class_energy), np.float32)
    for state in range(counts[SUPPORT] * widths[SUPPORT] + counts[OBJECT] * widths[OBJECT]):
        store(states, (state, _ENERGY), splat(_HUGE))
    for row in range(value.shape[1]):
        fresh = load(least, row) + cost
        state = 0
        best = splat(_HUGE)
        best_tag = splat(0)
        best_model = splat(0)
        for structure in range(2):
            own = load(value, (structure, row))
            sharpness = load(inverse_sigma, (structure, row))
            for slot in range(counts[structure]):
                label = contenders[structure, slot]
                store(semantics, slot, load(class_energy, (label, row)) + load(structure_energy, (structure, row)))
                fresh_tags[slot] = label * MAX_BEAMS + row
            for k in range(widths[structure]):
                model = load(candidates, (structure, k))
                best_before = best
                misfit = weight * distance_energy(model - own, sharpness)
                for slot in range(counts[structure]):
                    carried = load(states, (state, _ENERGY))
                    tag = where(carried < fresh, load(states, (state, _TAG)), fresh_tags[np.uint64(slot)])
                    energy = min(carried, fresh) + (misfit + load(semantics, slot))
                    store(states, (state, _ENERGY), energy)
                    store(states, (state, _TAG), tag)
                    best_tag = where(energy < best, tag, best_tag)
                    best = min(energy, best)
                    state += 1
                best_model = where(best < best_before, model, best_model)
        store(least, row + 1, best)
        store(tags, row, best_tag)
        store(models, row, best_model)


@inlined_kernel
def _find_sky(columns: Columns, cost: np.float32) -> None:
    """Write the `outcome`, with the start of the sky that costs least. Sky can only lie above the last return."""
    rows = columns.value.shape[1]
    start = splat(rows)
    energy = load(columns.least, rows)
    sky = splat(cost)
    empty = start > 0
    for row in range(rows - 1, -1, -1):
        empty &= load(columns.inverse_sigma, (SUPPORT, row)) == 0
        if not bits(empty):
            break
        sky += load(columns.structure_energy, (SKY, row))
        with_sky = load(columns.least, row) + sky
        better = empty & (with_sky < energy)
        start = where(better, row, start)
        energy = where(better, with_sky, energy)
    store(columns.outcome, SKY_START, start)
    store(columns.outcome, COLUMN_ENERGY, energy)
