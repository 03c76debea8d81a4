"""The rectangle around a set of points as seen from above, and the room that the beams leave around it."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.objects.sight import is_seen_through

_F = np.float32
_TRIAL_YAWS = np.radians(np.arange(0, 90, 90 / 48))
_TRIAL_COS = np.cos(_TRIAL_YAWS).astype(_F)
_TRIAL_SIN = np.sin(_TRIAL_YAWS).astype(_F)
_ON_EDGE_M = _F(0.05)
_MOST_FITTED = 120  # Points.

MOST_ROOM_M = 3.6
_PROBE_STEP_M = 0.3
_PROBE_HEIGHT_M = 0.7  # Above the beams that pass under a car, and below its windows.
_OWN_PLACE_M = 1.0  # No box grows this near to the LiDAR, where no beam can tell.
_PROBES_ABREAST = (0.2, 0.5, 0.8)


class Outlines(NamedTuple):
    """Rectangles, each in axes of its own: the level frame's, turned by its yaw."""

    yaw: Doubles
    span: Doubles  # (outline, axis, low and high): from where to where the points reach.
    room_m: Doubles  # Likewise: how much further the thing could reach without a beam passing through it.

    @property
    def extent_m(self) -> Doubles:
        """The rectangles' sides, along the yaw and across it."""
        return self.span[:, :, 1] - self.span[:, :, 0]


@finite_kernel
def closest_yaws(xyz: Floats, count: Array) -> Doubles:
    """For each set in (set, axis, point), the yaw of the rectangle whose edges its points lie closest to.

    This is Zhang et al., Efficient L-Shape Fitting, 2017. The trial yaws are the inner loop, so that it vectorises.
    """
    yaw = np.zeros(len(count))
    edges = np.empty((4, len(_TRIAL_YAWS)), _F)
    front, back, left, right = edges[0], edges[1], edges[2], edges[3]
    score = np.empty(len(_TRIAL_YAWS), _F)
    for n in range(len(count)):
        edges.fill(-1e9)
        score.fill(0)
        stride = 1 + (count[n] - 1) // _MOST_FITTED if count[n] else 1
        for s in range(0, count[n], stride):
            x = xyz[n, 0, s]
            y = xyz[n, 1, s]
            for a in range(len(_TRIAL_YAWS)):
                along = x * _TRIAL_COS[a] + y * _TRIAL_SIN[a]
                across = y * _TRIAL_COS[a] - x * _TRIAL_SIN[a]
                front[a] = max(front[a], along)
                back[a] = max(back[a], -along)
                left[a] = max(left[a], across)
                right[a] = max(right[a], -across)
        for s in range(0, count[n], stride):
            x = xyz[n, 0, s]
            y = xyz[n, 1, s]
            for a in range(len(_TRIAL_YAWS)):
                along = x * _TRIAL_COS[a] + y * _TRIAL_SIN[a]
                across = y * _TRIAL_COS[a] - x * _TRIAL_SIN[a]
                to_edge_m = min(min(front[a] - along, back[a] + along), min(left[a] - across, right[a] + across))
                score[a] += _F(1) / (to_edge_m + _F(2) * _ON_EDGE_M)
        yaw[n] = _TRIAL_YAWS[np.argmax(score)]
    return yaw


@finite_kernel
def outlines_of(xyz: Floats, count: Array, yaw: Doubles, bottom: Doubles, top: Doubles, sight: Array) -> Outlines:
    """The outline of each set of points, at a given yaw."""
    span = np.empty((len(yaw), 2, 2))
    room_m = np.empty((len(yaw), 2, 2))
    for n in range(len(yaw)):
        cos = np.cos(yaw[n])
        sin = np.sin(yaw[n])
        back, front = _extent(xyz, n, count[n], _F(cos), _F(sin))
        right, left = _extent(xyz, n, count[n], _F(-sin), _F(cos))
        z = bottom[n] + min(_PROBE_HEIGHT_M, (top[n] - bottom[n]) / 2)
        span[n, 0, 0], span[n, 0, 1] = back, front
        span[n, 1, 0], span[n, 1, 1] = right, left
        room_m[n, 0, 0] = _room_m(sight, -cos, -sin, -back, -left, -right, z)
        room_m[n, 0, 1] = _room_m(sight, cos, sin, front, right, left, z)
        room_m[n, 1, 0] = _room_m(sight, sin, -cos, -right, back, front, z)
        room_m[n, 1, 1] = _room_m(sight, -sin, cos, left, -front, -back, z)
    return Outlines(yaw, span, room_m)


@inlined_kernel
def _extent(xyz: Floats, n: int, count: int, cos: np.float32, sin: np.float32) -> tuple[float, float]:
    """From where to where the points of set `n` reach in a direction."""
    low = _F(1e9)
    high = _F(-1e9)
    for s in range(count):
        along = xyz[n, 0, s] * cos + xyz[n, 1, s] * sin
        low = min(low, along)
        high = max(high, along)
    return float(low), float(high)


@inlined_kernel
def _room_m(sight: Array, cos: float, sin: float, edge: float, right: float, left: float, z: float) -> float:
    """How far an edge can be pushed in a direction before most of it lies where beams have passed."""
    room_m = 0.0
    while room_m < MOST_ROOM_M - _PROBE_STEP_M / 2:
        along = edge + room_m + _PROBE_STEP_M
        passed = 0
        for share in _PROBES_ABREAST:
            across = right + share * (left - right)
            is_at_lidar = along * along + across * across < _OWN_PLACE_M**2
            passed += is_at_lidar or is_seen_through(sight, along * cos - across * sin, along * sin + across * cos, z)
        if 2 * passed > len(_PROBES_ABREAST):
            break
        room_m += _PROBE_STEP_M
    return room_m
