"""What the map keeps of each cell, in a square that rolls with the vehicle."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel

# What is known of a cell's ground. It is BRIDGED between beams that agree on one surface, and MEASURED where one met
# it. A beam went below the ground's level at a DROP, and the edge lies in one of the cells BEFORE_DROP.
UNSEEN, BRIDGED, MEASURED, BEFORE_DROP, DROP = range(5)


class Cells(NamedTuple):
    """The layers, each by flat cell number, row after row. All zeros mean that nothing is known."""

    ground: Bytes
    ground_z: Floats
    variance: Floats  # Of `ground_z`, in square metres.
    label: Bytes  # The ground's leading class.
    lead: Floats  # Its score over all other classes together.
    seen_at_m: Floats  # The cell's age, as the distance that the vehicle had travelled when it was last seen.
    evidence: Bytes  # For an obstacle. Each sweep that hits it adds one, and each that passes through takes one.
    hits: Bytes  # The number of sweeps in which it has stood still there, up to 255.
    since_s: Doubles  # When the first of them was.
    is_mover: Bools
    is_slight: Bools  # Whether only a scrap in mid-air by the vehicle has been hit there. See `slight.py`.
    is_floating: Bools  # Whether a beam has passed below it. Otherwise it is taken to reach down to the ground.
    low_z: Floats
    top_z: Floats
    top_x: Floats  # Where its highest return lies, from the cell's corner.
    top_y: Floats


class Square(NamedTuple):
    """The shape of the map. Kernels take places in metres from its corner."""

    side: int
    cell_m: np.float32


def new_cells(side: int) -> Cells:
    """A square of unknown cells."""
    count = side * side
    ground, label, evidence, hits = np.zeros((4, count), np.uint8)
    is_mover, is_slight, is_floating = np.zeros((3, count), np.bool_)
    ground_z, variance, lead, seen_at_m, low_z, top_z, top_x, top_y = np.zeros((8, count), np.float32)
    return Cells(
        ground=ground,
        ground_z=ground_z,
        variance=variance,
        label=label,
        lead=lead,
        seen_at_m=seen_at_m,
        evidence=evidence,
        hits=hits,
        since_s=np.zeros(count),
        is_mover=is_mover,
        is_slight=is_slight,
        is_floating=is_floating,
        low_z=low_z,
        top_z=top_z,
        top_x=top_x,
        top_y=top_y,
    )


def roll(cells: Cells, side: int, columns: int, rows: int) -> None:
    """Move the square on by so many cells. What leaves it is lost, and what enters is unknown."""
    for layer in cells:
        _shift(layer.reshape(side, side), columns, rows)


def _shift(layer: Array, columns: int, rows: int) -> None:
    side = len(layer)
    if max(abs(columns), abs(rows)) >= side:
        layer[:] = 0
        return
    flat = layer.reshape(-1)
    offset = rows * side + columns
    if offset > 0:
        flat[:-offset] = flat[offset:]
    elif offset < 0:
        flat[-offset:] = flat[:offset]
    layer[_entering(rows)] = 0
    layer[:, _entering(columns)] = 0


def _entering(shift: int) -> slice:
    return slice(-shift, None) if shift > 0 else slice(0, -shift)


@finite_kernel
def forget_older(cells: Cells, oldest_at_m: np.float32) -> None:
    """Make the cells unknown that were last seen before the vehicle had come so far."""
    ground = cells.ground
    evidence = cells.evidence
    seen_at_m = cells.seen_at_m
    for cell in range(len(ground)):
        is_kept = np.uint8(seen_at_m[cell] >= oldest_at_m)
        ground[cell] *= is_kept
        evidence[cell] *= is_kept
