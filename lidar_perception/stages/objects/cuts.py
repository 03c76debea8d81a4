"""Cutting up the parts that hold several things of one class: cars parked in a row, and people side by side."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects.ballot import SLIM, WIDE
from lidar_perception.stages.objects.cells import Cells
from lidar_perception.stages.objects.outlines import closest_yaws

_MOST_ROUNDS = 3
_LONGEST_CAR_M = 6.0  # What is longer or wider than a car, and yet no higher, is several cars.
_WIDEST_CAR_M = 3.0
_HIGHEST_CAR_M = 2.4
_SHORTEST_PIECE_M = 1.4
_CUT_M = 0.16  # A cut severs the cells that are nearer to it than this.
_PARKING_PLACE_M = 4.8
_EVEN_CUT_M = 0.5  # A cut into cars of equal length may be this much higher.

_LEAST_PAIR_M = 0.7
_PERSON_HEIGHTS_M = (1.1, 2.4)
_HEAD_SHARE = 0.75  # Of the part's height.
_BIN_M = 0.08
_HEADS_APART_BINS = 6
_LEAST_DIP_M = 0.18
_LEAST_SHARE = 0.2  # Of the part's points, on each side of a cut.


def cut_up(cells: Cells, part_of_cell: Ints) -> None:
    """Give new numbers to the cells beyond each cut."""
    looked_at = None
    for _ in range(_MOST_ROUNDS):
        total = part_of_cell.max() + 1
        suspects = np.flatnonzero(_may_be_several(cells, part_of_cell))
        cut: list[int] = []
        for part in suspects.tolist() if looked_at is None else sorted(looked_at.intersection(suspects.tolist())):
            own = np.flatnonzero(part_of_cell == part)
            is_cars = cells.group[own[0]] == WIDE
            beyond = _beyond_the_gap(cells, own) if is_cars else _beyond_the_dip(cells, own)
            if beyond.any() and not beyond.all():
                part_of_cell[own[beyond]] = total
                cut += [part, total]
                total += 1
        if not cut:
            return
        looked_at = set(cut)


@finite_kernel
def _may_be_several(cells: Cells, part_of_cell: Ints) -> Bools:
    """Whether each part has the height of cars or of people, and reaches too far for one of them."""
    bounds = np.full((part_of_cell.max() + 1, 5), -1e9)
    group = np.zeros(len(bounds), np.uint8)
    for cell in range(1, len(part_of_cell)):
        x, y = cells.spot[cell, 0], cells.spot[cell, 1]
        for k, value in enumerate((x, -x, y, -y, cells.top[cell] - cells.bottom[cell])):
            bounds[part_of_cell[cell], k] = max(bounds[part_of_cell[cell], k], value)
        group[part_of_cell[cell]] = cells.group[cell]
    several = np.zeros(len(bounds), np.bool_)
    for part in range(len(bounds)):
        diagonal_m = np.hypot(bounds[part, 0] + bounds[part, 1], bounds[part, 2] + bounds[part, 3])
        height_m = bounds[part, 4]
        if group[part] == WIDE:
            several[part] = diagonal_m > _LONGEST_CAR_M and height_m < _HIGHEST_CAR_M
        elif group[part] == SLIM:
            several[part] = diagonal_m > _LEAST_PAIR_M and _PERSON_HEIGHTS_M[0] < height_m < _PERSON_HEIGHTS_M[1]
    return several


def _beyond_the_gap(cells: Cells, own: Array) -> Bools:
    """Which cells lie beyond the lowest place of a row of cars. None do if it may be one car."""
    spots = cells.spot[own]
    height_m = cells.top[own] - cells.bottom[own]
    xyz = np.zeros((1, 3, len(spots)), np.float32)
    xyz[0, :2] = spots.T
    (yaw,) = closest_yaws(xyz, np.array([len(spots)]))
    sides = spots @ np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
    sides -= sides.min(axis=0)
    extent_m = sides.max(axis=0)
    beyond = np.zeros(len(spots), np.bool_)
    least = np.inf
    for along, length_m in zip(sides.T, extent_m, strict=True):
        if length_m > _LONGEST_CAR_M or extent_m.min() > _WIDEST_CAR_M:
            cuts_m = np.arange(_SHORTEST_PIECE_M, length_m - _SHORTEST_PIECE_M, _CUT_M / 4)
            severed = np.where(np.abs(along - cuts_m[:, None]) < _CUT_M, height_m, 0).max(axis=1)
            cars = max(round(length_m / _PARKING_PLACE_M), 2)
            severed += _EVEN_CUT_M * np.abs(np.sin(np.pi * cars * cuts_m / length_m))
            if severed.min(initial=np.inf) < least:
                least = severed.min()
                beyond = along > cuts_m[severed.argmin()]
    return beyond


def _beyond_the_dip(cells: Cells, own: Array) -> Bools:
    """Which cells lie beyond the deepest dip between two heads. A rider has one head, in the middle, and so no dip."""
    xyz = np.concatenate([cells.xyz[cells.starts[cell] : cells.starts[cell + 1]] for cell in own.tolist()])
    height_m = xyz[:, 2] - cells.bottom[own].mean()
    head_m = _HEAD_SHARE * height_m.max()
    dx, dy = (xyz[:, :2] - xyz[height_m >= head_m, :2].mean(axis=0))[height_m >= head_m].T
    angle = np.arctan2(2 * (dx * dy).sum(), (dx * dx - dy * dy).sum()) / 2
    direction = np.array([np.cos(angle), np.sin(angle)])
    along = xyz[:, :2] @ direction
    bins = ((along - along.min()) / _BIN_M).astype(np.intp)
    tops = np.zeros(bins.max() + 1)
    np.maximum.at(tops, bins, height_m)

    heads = np.flatnonzero(tops >= head_m)
    lower_head_m = np.minimum(np.maximum.accumulate(tops), np.maximum.accumulate(tops[::-1])[::-1])
    dip_m = lower_head_m - np.maximum(tops, np.roll(tops, 1))  # One bin may be empty between a sensor's columns.
    share = np.cumsum(np.bincount(bins)) / len(bins)
    dip_m *= (lower_head_m >= head_m) & (share > _LEAST_SHARE) & (share < 1 - _LEAST_SHARE)
    if np.ptp(heads) < _HEADS_APART_BINS or dip_m.max() < _LEAST_DIP_M:
        return np.zeros(len(own), np.bool_)
    return np.asarray(cells.spot[own] @ direction > along.min() + _BIN_M * dip_m.argmax())
