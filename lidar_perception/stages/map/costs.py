"""The map as planners take it: a cost for each cell."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats, Ints
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import costs_by_name
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.map.cells import BEFORE_DROP, BRIDGED, MEASURED, UNSEEN, Cells, Square

UNKNOWN = -1
LETHAL = 100
_OTHER_GROUND_COST = 50
_F = np.float32
_LONGEST_GAP = 255  # In cells.
_STEP_WIDTH_M = _F(0.65)  # A rise within this distance is a step. Over a longer one it may be a ramp.
_SLOPE_SPAN_M = _F(0.35)  # Over less, noise would be taken for a slope.
_FARTHEST_SLOPE_M = _F(4.0)
_DEVIATIONS = _F(1.0)  # By which a step must be too high.


class Limits(NamedTuple):
    """The highest step, and the tangent of the steepest slope."""

    step_m: np.float32
    slope: np.float32


class Costs(NamedTuple):
    """By cell: the cost, the ground's class, and whether a step or a drop makes it lethal."""

    cost: Array
    label: Bytes
    is_edge: Bytes


class _Line(NamedTuple):
    """The measured cells of one row or column, in order. The arrays may be longer."""

    cell: Ints
    at_m: Floats
    z: Floats


@lru_cache(maxsize=8)
def cost_table(costs: str, defaults: str, classes: ClassMap) -> Array:
    """The cost of each class id. A user's own class without a cost has that of its kind."""
    ids = {name: label for label, name in classes.names.items()}
    by_name = costs_by_name(defaults) | costs_by_name(costs)
    for name in by_name.keys() - ids.keys():
        raise InputError(f"map.costs names '{name}', which is no class of the model. {suggestion(name, list(ids))}")
    table = np.full(256, _OTHER_GROUND_COST, np.int8)
    named = [ids[name] for name in by_name]
    table[named] = list(by_name.values())
    table = table[classes.kinds]
    table[named] = list(by_name.values())
    return np.asarray(table)


@finite_kernel
def costs_of(cells: Cells, square: Square, table: Array, limits: Limits) -> Costs:
    """The costs. Rows and columns are walked from one measured cell to the next, for steps and for classes between."""
    side = square.side
    ground = cells.ground
    label = np.empty(len(ground), np.uint8)
    for cell in range(len(ground)):
        label[cell] = cells.label[cell] if ground[cell] == MEASURED else 0
    out = Costs(np.zeros(len(ground), np.int8), label, np.zeros(len(ground), np.uint8))
    narrowest = np.full(len(ground), _LONGEST_GAP, np.uint8)
    line = _Line(np.empty(side + 1, np.int32), np.empty(side + 1, _F), np.empty(side + 1, _F))
    for across, along in ((side, 1), (1, side)):
        for number in range(side):
            count = _gather(cells, number * across, along, square, line)
            for n in range(count - 1):
                if line.cell[n + 1] - line.cell[n] > along:
                    _spread_class(line.cell[n], line.cell[n + 1], along, table, label, narrowest)
                for later in range(n + 1, min(n + 3, count)):
                    if abs(line.z[later] - line.z[n]) > limits.step_m:
                        _judge_rise(line, count, n, later, along, cells, limits, out)
                        break
    for cell in range(len(ground)):
        out.is_edge[cell] |= ground[cell] >= BEFORE_DROP
        is_unknown = (ground[cell] == UNSEEN) | ((ground[cell] == BRIDGED) & (out.cost[cell] == UNKNOWN))
        is_occupied = cells.evidence[cell] > 0
        cost = UNKNOWN if is_unknown | is_occupied else table[label[cell]]
        out.cost[cell] = LETHAL if out.is_edge[cell] | (is_occupied & (not cells.is_slight[cell])) else cost
    return out


@inlined_kernel
def _gather(cells: Cells, first: int, along: int, square: Square, line: _Line) -> int:
    """Fill the line, and return its length. Every cell is written, and only measured ones are kept: no branch."""
    count = 0
    for n in range(square.side):
        cell = first + n * along
        line.cell[count] = cell
        line.at_m[count] = _F(n) * square.cell_m
        line.z[count] = cells.ground_z[cell]
        count += cells.ground[cell] == MEASURED
    return count


@inlined_kernel
def _spread_class(first: int, last: int, along: int, table: Array, label: Bytes, narrowest: Bytes) -> None:
    """Give the cells between two measured ones the dearer class, unless a narrower gap has given them one."""
    gap = (last - first) // along
    dearer = label[first] if table[label[first]] > table[label[last]] else label[last]
    for cell in range(first + along, last, along):
        if gap < narrowest[cell]:
            narrowest[cell] = gap
            label[cell] = dearer


@inlined_kernel
def _judge_rise(
    line: _Line, count: int, first: int, last: int, along: int, cells: Cells, limits: Limits, out: Costs
) -> None:
    """Mark a step if two heights differ by more than one, beyond what the slope on either side explains.

    A cell on a kerb's edge has a height between the two levels, so `last` may also be the next but one.
    """
    span_m = line.at_m[last] - line.at_m[first]
    rise_m = line.z[last] - line.z[first]
    sign = _F(1) if rise_m > 0 else _F(-1)
    slope = max(sign * _slope_from(line, count, first, -1), sign * _slope_from(line, count, last, 1), _F(0))
    deviation_m = np.sqrt(cells.variance[line.cell[first]] + cells.variance[line.cell[last]])
    if abs(rise_m) - min(slope, limits.slope) * span_m - _DEVIATIONS * deviation_m <= limits.step_m:
        return
    start = line.cell[first]
    end = line.cell[last]
    if span_m > _STEP_WIDTH_M:
        if last == first + 1:  # The beams disagree, and what lies between them is not known.
            for cell in range(start + along, end, along):
                out.cost[cell] = UNKNOWN
    elif end - start == along:
        out.is_edge[start] = out.is_edge[end] = True
    else:
        for cell in range(start + along, end, along):
            out.is_edge[cell] = True


@inlined_kernel
def _slope_from(line: _Line, count: int, own: int, direction: int) -> np.float32:
    """The slope on one side of a measured cell, or 0 where no ground is known there."""
    other = own + direction
    while 0 <= other < count and abs(line.at_m[other] - line.at_m[own]) < _SLOPE_SPAN_M:
        other += direction
    if not 0 <= other < count or abs(line.at_m[other] - line.at_m[own]) > _FARTHEST_SLOPE_M:
        return _F(0)
    return _F((line.z[other] - line.z[own]) / (line.at_m[other] - line.at_m[own]))
