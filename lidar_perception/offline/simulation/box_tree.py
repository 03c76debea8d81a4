"""Ray casting where there is no Embree: a bounding volume hierarchy over the triangles."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats, Ints
from lidar_perception.kernels.jit import default_threads, in_parallel, kernel

_LEAF_TRIANGLES = 4
_DEEPEST = 96
_EDGE = 1e-9  # Triangles overlap by this share, so that no ray slips between two.
_START, _DIRECTION, _INVERSE_DIRECTION = range(3)  # The rows of a ray.
_Vector = tuple[float, ...]


class _Tree(NamedTuple):
    """The nodes, of which the first is the root, and the triangles in the order of the leaves."""

    boxes: Floats  # Each node's lowest and highest corner.
    spans: Ints  # A leaf's first triangle and their count, or else the first of two adjacent children and 0.
    triangles: Floats


class BoxTree:
    """Nested boxes around (N, 3, 3) triangles, so that a ray is tested against only a few of them."""

    def __init__(self, triangles: Floats) -> None:
        boxes, spans, self._order = _build(triangles.min(axis=1), triangles.max(axis=1))
        self._tree = _Tree(boxes, spans, triangles[self._order])

    def first_hits(self, starts: Floats, directions: Floats) -> tuple[Ints, Floats, Floats]:
        """Each ray's triangle or -1, its distance, and that triangle's normal at any length."""
        place = np.empty(len(starts), np.int32)
        distance = np.empty(len(starts), np.float32)
        in_parallel(_trace, len(starts), default_threads(), self._tree, starts, directions, place, distance)
        a, b, c = self._tree.triangles[place].transpose(1, 0, 2)
        triangle = np.where(place < 0, place, self._order[place])
        return triangle, distance, np.cross(b - a, c - a)


@kernel
def _build(low: Floats, high: Floats) -> tuple[Floats, Ints, Ints]:
    """The boxes and spans of a `_Tree` over triangles with these bounds, and the order of its triangles."""
    # Nodes are split in the order in which they were made, so the array of nodes is its own queue.
    order = np.empty(len(low), np.int32)
    for i in range(len(order)):
        order[i] = i
    most_nodes = 2 * len(low)
    boxes = np.empty((most_nodes, 2, 3), np.float32)
    spans = np.empty((most_nodes, 2), np.int32)
    depths = np.zeros(most_nodes, np.int32)
    _set_span(spans, 0, 0, len(low))
    node = 0
    nodes = 1
    while node < nodes:
        first = spans[node, 0]
        count = spans[node, 1]
        members = order[first : first + count]
        axis, middle = _enclose(low, high, members, boxes[node])
        if count > _LEAF_TRIANGLES and depths[node] < _DEEPEST:
            before = _partition(low, high, members, axis, middle)
            if before == 0 or before == count:  # All centres coincide.
                before = count // 2
            _set_span(spans, nodes, first, before)
            _set_span(spans, nodes + 1, first + before, count - before)
            _set_span(spans, node, nodes, 0)
            depths[nodes] = depths[nodes + 1] = depths[node] + 1
            nodes += 2
        node += 1
    return boxes[:nodes], spans[:nodes], order


@kernel
def _set_span(spans: Ints, node: int, first: int, count: int) -> None:
    spans[node, 0] = first
    spans[node, 1] = count


@kernel
def _enclose(low: Floats, high: Floats, members: Ints, box: Floats) -> tuple[int, np.float32]:
    """Fit `box` around the members. Return the axis along which their centres spread most, and their middle on it."""
    widest_axis = 0
    widest_spread = np.float32(-1)
    middle = np.float32(0)
    for axis in range(3):
        least = least_centre = np.inf
        most = most_centre = -np.inf
        for member in members:
            least = min(least, low[member, axis])
            most = max(most, high[member, axis])
            centre = (low[member, axis] + high[member, axis]) / 2
            least_centre = min(least_centre, centre)
            most_centre = max(most_centre, centre)
        box[0, axis] = least
        box[1, axis] = most
        spread = np.float32(most_centre - least_centre)
        if spread > widest_spread:
            widest_axis = axis
            widest_spread = spread
            middle = np.float32((least_centre + most_centre) / 2)
    return widest_axis, middle


@kernel
def _partition(low: Floats, high: Floats, members: Ints, axis: int, middle: np.float32) -> int:
    """Move the members whose centres lie below `middle` to the front, and return their count."""
    before = 0
    for i in range(len(members)):
        if (low[members[i], axis] + high[members[i], axis]) / 2 < middle:
            members[i], members[before] = members[before], members[i]
            before += 1
    return before


@kernel
def _trace(
    start: int, stop: int, tree: _Tree, starts: Floats, directions: Floats, place: Ints, distance: Floats
) -> None:
    """Write each ray's first triangle in the tree's order, or -1, and its distance."""
    # A stack holds the nodes to visit, and the distance at which the ray enters each. The nearer child lies on top,
    # so that a hit in it usually spares the visit to the other.
    boxes, spans, triangles = tree
    waiting = np.empty(_DEEPEST + 2, np.int32)
    entries = np.empty(_DEEPEST + 2)
    ray = np.empty((3, 3))
    for i in range(start, stop):
        for axis in range(3):
            step = np.float64(directions[i, axis])
            ray[_START, axis] = starts[i, axis]
            ray[_DIRECTION, axis] = step
            ray[_INVERSE_DIRECTION, axis] = 1 / step if abs(step) > 1e-30 else 1e30
        nearest = np.inf
        place[i] = -1
        waiting[0] = 0
        entries[0] = 0.0
        count = 1
        while count > 0:
            count -= 1
            if entries[count] >= nearest:
                continue
            first = spans[waiting[count], 0]
            held = spans[waiting[count], 1]
            for triangle in range(first, first + held):
                found = _to_triangle(triangles, triangle, ray)
                if found < nearest:
                    nearest = found
                    place[i] = triangle
            if not held:
                to_first = _to_box(boxes, first, ray)
                to_second = _to_box(boxes, first + 1, ray)
                waiting[count] = first + (to_second > to_first)
                entries[count] = max(to_first, to_second)
                waiting[count + 1] = first + (to_second <= to_first)
                entries[count + 1] = min(to_first, to_second)
                count += 2
        distance[i] = nearest


@kernel
def _to_box(boxes: Floats, node: int, ray: Doubles) -> float:
    """The distance at which the ray enters a node's box, by the slab method. A miss is infinitely far."""
    enters = 0.0
    leaves = np.inf
    for axis in range(3):
        to_low = (boxes[node, 0, axis] - ray[_START, axis] - _EDGE) * ray[_INVERSE_DIRECTION, axis]
        to_high = (boxes[node, 1, axis] - ray[_START, axis] + _EDGE) * ray[_INVERSE_DIRECTION, axis]
        enters = max(enters, min(to_low, to_high))
        leaves = min(leaves, max(to_low, to_high))
    return enters if enters <= leaves else np.inf


@kernel
def _to_triangle(triangles: Floats, i: int, ray: Doubles) -> float:
    """The distance at which the ray meets a triangle (Möller and Trumbore, 1997). A miss is infinitely far."""
    x = np.float64(triangles[i, 0, 0])
    y = np.float64(triangles[i, 0, 1])
    z = np.float64(triangles[i, 0, 2])
    edge = triangles[i, 1, 0] - x, triangles[i, 1, 1] - y, triangles[i, 1, 2] - z
    other_edge = triangles[i, 2, 0] - x, triangles[i, 2, 1] - y, triangles[i, 2, 2] - z
    offset = ray[_START, 0] - x, ray[_START, 1] - y, ray[_START, 2] - z
    direction = ray[_DIRECTION, 0], ray[_DIRECTION, 1], ray[_DIRECTION, 2]
    determinant = _triple_product(edge, direction, other_edge)
    u = _triple_product(offset, direction, other_edge) / determinant
    v = _triple_product(direction, offset, edge) / determinant
    if not (u >= -_EDGE and v >= -_EDGE and u + v <= 1 + _EDGE):  # Also if they are NaN.
        return np.inf
    distance = _triple_product(other_edge, offset, edge) / determinant
    return distance if distance >= 0 else np.inf


@kernel
def _triple_product(a: _Vector, b: _Vector, c: _Vector) -> float:
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])
