"""The numbers that describe a whole thing to the classifier: its size, its profiles and what lies around it.

None comes from a label or an intensity, so that one classifier serves every network and every sensor.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.objects.cells import SIDE_CELLS, Cells, line_of
from lidar_perception.stages.objects.clusters import Clusters
from lidar_perception.stages.objects.outlines import Outlines
from lidar_perception.stages.objects.sight import is_seen_through, seen_beyond_m

VERSION = 1  # A classifier fits only the features that it was trained on.
_LAYER_TOPS_M = (0.35, 0.7, 1.0, 1.3, 1.6, 2.0, 2.7)
_LAYERS = len(_LAYER_TOPS_M) + 1
_SECTIONS = 5
_RINGS_M = (0.15, 0.5, 1.2)
_RINGS = len(_RINGS_M)
_ON_EDGE_M = 0.1
_DEEPEST_M = 1.0
_PROBED_POINTS = 16
_BESIDE_M = 0.5
_INSIDE = (0.25, 0.5, 0.75)

# The columns. Lengths lie along the outline's longer side.
LENGTH, WIDTH, HEIGHT, CLEARANCE, COVERED, DISTANCE, BEAM_GAP, END_ON, ROOM_ALONG, ROOM_ACROSS = range(10)
_LAYER_PROFILE = ROOM_ACROSS + 1
_SECTION_PROFILE = _LAYER_PROFILE + 3 * _LAYERS
_SPREAD = _SECTION_PROFILE + _SECTIONS
NEIGHBOURS = _SPREAD + 4
_VISIBILITY = NEIGHBOURS + 2 * _RINGS
FEATURES = _VISIBILITY + 6


class Scene(NamedTuple):
    """What surrounds the things of one sweep."""

    cells: Cells
    sight: Array
    beam_gap_rad: float


@finite_kernel
def features_of(
    xyz: Floats, count: Array, outlines: Outlines, clusters: Clusters, of_cell: Ints, scene: Scene
) -> Floats:
    """A row for each cluster, whose points are given as (cluster, axis, point) and may come from several sweeps."""
    features = np.zeros((len(count), FEATURES), np.float32)
    local = np.empty((3, xyz.shape[2]))
    layers = np.empty((_LAYERS, 4))
    for n in range(len(count)):
        row = features[n]
        span = outlines.span[n]
        longer = int(span[1, 1] - span[1, 0] > span[0, 1] - span[0, 0])
        length_m = span[longer, 1] - span[longer, 0]
        width_m = span[1 - longer, 1] - span[1 - longer, 0]
        cos = np.cos(outlines.yaw[n])
        sin = np.sin(outlines.yaw[n])
        x = ((span[0, 0] + span[0, 1]) * cos - (span[1, 0] + span[1, 1]) * sin) / 2
        y = ((span[0, 0] + span[0, 1]) * sin + (span[1, 0] + span[1, 1]) * cos) / 2
        if longer:
            cos, sin = -sin, cos
        box = x, y, length_m, width_m, cos, sin
        for s in range(count[n]):
            local[0, s] = (xyz[n, 0, s] - x) * cos + (xyz[n, 1, s] - y) * sin
            local[1, s] = (xyz[n, 1, s] - y) * cos - (xyz[n, 0, s] - x) * sin
            local[2, s] = xyz[n, 2, s] - clusters.bottom[n]

        distance_m = max(np.sqrt(x * x + y * y), 1e-3)
        row[LENGTH] = length_m
        row[WIDTH] = width_m
        row[HEIGHT] = clusters.top[n] - clusters.bottom[n]
        row[CLEARANCE] = clusters.clearance_m[n]
        row[COVERED] = clusters.covered[n]
        row[DISTANCE] = distance_m
        row[BEAM_GAP] = distance_m * scene.beam_gap_rad
        row[END_ON] = abs(x * cos + y * sin) / distance_m
        row[ROOM_ALONG] = outlines.room_m[n, longer, 0] + outlines.room_m[n, longer, 1]
        row[ROOM_ACROSS] = outlines.room_m[n, 1 - longer, 0] + outlines.room_m[n, 1 - longer, 1]
        _layer_profile(local, count[n], layers, row)
        _section_profile(local, count[n], row)
        _spread(local, count[n], row)
        _neighbours(scene.cells, of_cell, n, box, clusters.bottom[n], row)
        _visibility(scene.sight, xyz[n], count[n], box, clusters.bottom[n], row)
    return features


@finite_kernel
def _layer_profile(local: Doubles, count: int, layers: Doubles, row: Floats) -> None:
    """For each layer of height: its share of the points, its length and its width."""
    layers.fill(-1e9)
    for s in range(count):
        layer = 0
        for top_m in _LAYER_TOPS_M:
            layer += local[2, s] > top_m
        row[_LAYER_PROFILE + 3 * layer] += 1 / count
        for axis in range(2):
            layers[layer, 2 * axis] = max(layers[layer, 2 * axis], local[axis, s])
            layers[layer, 2 * axis + 1] = max(layers[layer, 2 * axis + 1], -local[axis, s])
    for layer in range(_LAYERS):
        for axis in range(2):
            row[_LAYER_PROFILE + 3 * layer + 1 + axis] = max(layers[layer, 2 * axis] + layers[layer, 2 * axis + 1], 0)


@finite_kernel
def _section_profile(local: Doubles, count: int, row: Floats) -> None:
    """The height of each section of the length as a share of the whole, from the lower end on."""
    tops = row[_SECTION_PROFILE : _SECTION_PROFILE + _SECTIONS]
    for s in range(count):
        section = min(max(int((local[0, s] / (row[LENGTH] + 1e-3) + 0.5) * _SECTIONS), 0), _SECTIONS - 1)
        tops[section] = max(tops[section], local[2, s] / max(row[HEIGHT], 0.1))
    if tops[0] + tops[1] > tops[-1] + tops[-2]:
        tops[0], tops[-1] = tops[-1], tops[0]
        tops[1], tops[-2] = tops[-2], tops[1]


@finite_kernel
def _spread(local: Doubles, count: int, row: Floats) -> None:
    """The share of the points on the outline, their mean distance from it, and their mean offsets from its axes."""
    on_edge = to_edge_m = along_m = across_m = 0.0
    for s in range(count):
        inside_m = min(row[LENGTH] / 2 - abs(local[0, s]), row[WIDTH] / 2 - abs(local[1, s]))
        on_edge += inside_m < _ON_EDGE_M
        to_edge_m += inside_m
        along_m += abs(local[0, s])
        across_m += abs(local[1, s])
    row[_SPREAD] = on_edge / count
    row[_SPREAD + 1] = to_edge_m / count
    row[_SPREAD + 2] = along_m / count / (row[LENGTH] + _ON_EDGE_M)
    row[_SPREAD + 3] = across_m / count / (row[WIDTH] + _ON_EDGE_M)


@finite_kernel
def _neighbours(cells: Cells, of_cell: Ints, own: int, box: tuple[float, ...], bottom: float, row: Floats) -> None:
    """For each ring around the outline: how many cells of other things it holds, and how high they rise."""
    x, y, length_m, width_m, cos, sin = box
    reach_x = (abs(cos) * length_m + abs(sin) * width_m) / 2 + _RINGS_M[-1]
    reach_y = (abs(sin) * length_m + abs(cos) * width_m) / 2 + _RINGS_M[-1]
    for line in range(line_of(y - reach_y), line_of(y + reach_y) + 1):
        for column in range(line_of(x - reach_x), line_of(x + reach_x) + 1):
            cell = cells.at[np.uint32(line * SIDE_CELLS + column)]
            if cell and of_cell[cell] != own:
                dx = cells.spot[cell, 0] - x
                dy = cells.spot[cell, 1] - y
                away_m = max(abs(dx * cos + dy * sin) - length_m / 2, abs(dy * cos - dx * sin) - width_m / 2)
                for ring in range(_RINGS):
                    if away_m < _RINGS_M[ring]:
                        row[NEIGHBOURS + ring] += 1
                        row[NEIGHBOURS + _RINGS + ring] = max(row[NEIGHBOURS + _RINGS + ring], cells.top[cell] - bottom)
                        break


@finite_kernel
def _visibility(sight: Array, xyz: Floats, count: int, box: tuple[float, ...], bottom: float, row: Floats) -> None:
    """How deep beams enter it, how many pass it, and whether it is clear or hidden above and to both sides."""
    x, y, length_m, width_m, cos, sin = box
    probed = min(count, _PROBED_POINTS)
    for k in range(probed):
        s = k * count // probed
        depth_m = -seen_beyond_m(sight, xyz[0, s], xyz[1, s], xyz[2, s])
        row[_VISIBILITY] += min(max(depth_m, 0.0), _DEEPEST_M) / probed
    for along in _INSIDE:
        for up in _INSIDE:
            offset_m = (along - 0.5) * length_m
            is_open = is_seen_through(sight, x + offset_m * cos, y + offset_m * sin, bottom + up * row[HEIGHT])
            row[_VISIBILITY + 1] += is_open / len(_INSIDE) ** 2

    above_z = bottom + row[HEIGHT] + _BESIDE_M + row[BEAM_GAP]
    row[_VISIBILITY + 2] = is_seen_through(sight, x, y, above_z)
    row[_VISIBILITY + 3] = _is_hidden(sight, x, y, above_z)
    sideways = np.sqrt(max(1 - row[END_ON] ** 2, 0.0))
    aside = ((sideways * length_m + row[END_ON] * width_m) / 2 + _BESIDE_M) / row[DISTANCE]
    z = bottom + _INSIDE[-1] * row[HEIGHT]
    for side in (-aside, aside):
        row[_VISIBILITY + 4] += is_seen_through(sight, x - side * y, y + side * x, z)
        row[_VISIBILITY + 5] += _is_hidden(sight, x - side * y, y + side * x, z)


@inlined_kernel
def _is_hidden(sight: Array, x: float, y: float, z: float) -> bool:
    """Whether something was met well before a place."""
    return _DEEPEST_M < -seen_beyond_m(sight, x, y, z) < np.sqrt(x * x + y * y) - _ON_EDGE_M
