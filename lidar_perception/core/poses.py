"""Rigid poses, as 4 x 4 matrices or as seven values: x, y, z and the quaternion x, y, z, w."""

import math

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector
from lidar_perception.kernels.simd_memory import load_points, store_points

_Quaternion = tuple[float, float, float, float]
_TINY = 1e-30  # Keeps a rotation by no angle from dividing by zero.
_STEPS = 20  # A constant twist is followed in so many steps.


def quaternion_of(pose: Doubles) -> Doubles:
    """The rotation of a 4 x 4 pose as a quaternion x, y, z, w."""
    from scipy.spatial.transform import Rotation  # Slow to import, and not needed for a sweep.

    return np.asarray(Rotation.from_matrix(pose[:3, :3]).as_quat(), np.float64)


def pose_values(pose: Doubles) -> tuple[float, ...]:
    """A 4 x 4 pose as seven values."""
    return *pose[:3, 3].tolist(), *quaternion_of(pose).tolist()


def inverse(poses: Doubles) -> Doubles:
    """The inverse of a 4 x 4 pose, or of each in a stack."""
    inverted = poses.copy()
    inverted[..., :3, :3] = np.swapaxes(poses[..., :3, :3], -1, -2)
    inverted[..., :3, 3:] = -inverted[..., :3, :3] @ poses[..., :3, 3:]
    return inverted


def applied(pose: Doubles, xyz: Array) -> Doubles:
    """Points moved by a 4 x 4 pose, in float64."""
    return np.asarray(xyz @ pose[:3, :3].T + pose[:3, 3], np.float64)


def twist_of(pose: Doubles) -> Doubles:
    """The constant twist that reaches a pose in one second, for a turn of well under 180 degrees."""
    axis_times_sine = np.array([pose[2, 1] - pose[1, 2], pose[0, 2] - pose[2, 0], pose[1, 0] - pose[0, 1]]) / 2
    cosine = (np.trace(pose) - 2) / 2
    angle_rad = math.atan2(np.linalg.norm(axis_times_sine), cosine)
    angular = axis_times_sine / np.sinc(angle_rad / math.pi)
    # The first three terms of the series for the logarithm of a rigid motion.
    bend = np.cross(angular, pose[:3, 3])
    linear = pose[:3, 3] - bend / 2 + np.cross(angular, bend) / 12
    return np.asarray(np.r_[linear, angular], np.float64)


def pose_reached(twist: Doubles, time_s: float) -> Doubles:
    """The 4 x 4 pose that a constant twist reaches in this time."""
    return np.asarray(_integrate(np.tile(twist * (time_s / _STEPS), (_STEPS, 1)))[-1])


def interpolate(times_s: Doubles, values: Doubles, wanted_s: Doubles) -> Doubles:
    """Poses between samples of seven values, and beyond both ends at the velocity there."""
    return _interpolate(*(np.array(array, np.float64, order="C") for array in (times_s, values, wanted_s)))


def integrate(times_s: Doubles, twists: Doubles) -> Doubles:
    """The poses that a body reaches from the identity, given its own linear and angular velocity at each time."""
    mean_twists = (twists[:-1] + twists[1:]) / 2
    steps = mean_twists * np.diff(times_s)[:, None]
    return _integrate(np.ascontiguousarray(steps, np.float64))


# SciPy's rotations would take longer for these few poses than deskewing takes for all points.
@kernel
def _interpolate(times_s: Doubles, values: Doubles, wanted_s: Doubles) -> Doubles:
    """Poses that shift along the line, and turn along the shortest arc, between the two nearest samples."""
    poses = np.zeros((len(wanted_s), 4, 4))
    for n in range(len(wanted_s)):
        before = 0
        after = min(1, len(times_s) - 1)
        while after < len(times_s) - 1 and times_s[after] < wanted_s[n]:
            before = after
            after += 1
        share = (wanted_s[n] - times_s[before]) / (times_s[after] - times_s[before]) if after else 0.0
        start = values[before]
        stop = values[after]

        # The turn from start to stop becomes a rotation vector, of which a share is taken.
        x, y, z, w = _product((-start[3], -start[4], -start[5], start[6]), (stop[3], stop[4], stop[5], stop[6]))
        sine = max(math.sqrt(x * x + y * y + z * z), _TINY)
        scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) * share
        partial_turn = _from_rotation_vector(x * scale, y * scale, z * scale)
        _write_rotation(_product((start[3], start[4], start[5], start[6]), partial_turn), poses[n])
        for axis in range(3):
            poses[n, axis, 3] = start[axis] + share * (stop[axis] - start[axis])
    return poses


@kernel
def _integrate(steps: Doubles) -> Doubles:
    """The poses before and after each step, a shift and a rotation vector. A step shifts as it is headed halfway."""
    poses = np.zeros((len(steps) + 1, 4, 4))
    heading = (0.0, 0.0, 0.0, 1.0)
    halfway = np.zeros((4, 4))
    _write_rotation(heading, poses[0])
    for n in range(len(steps)):
        half_turn = _from_rotation_vector(steps[n, 3] / 2, steps[n, 4] / 2, steps[n, 5] / 2)
        _write_rotation(_product(heading, half_turn), halfway)
        heading = _product(_product(heading, half_turn), half_turn)
        _write_rotation(heading, poses[n + 1])
        for axis in range(3):
            moved = halfway[axis, 0] * steps[n, 0] + halfway[axis, 1] * steps[n, 1] + halfway[axis, 2] * steps[n, 2]
            poses[n + 1, axis, 3] = poses[n, axis, 3] + moved
    return poses


@kernel
def _from_rotation_vector(x: float, y: float, z: float) -> _Quaternion:
    angle = max(math.sqrt(x * x + y * y + z * z), _TINY)
    scale = math.sin(angle / 2) / angle
    return x * scale, y * scale, z * scale, math.cos(angle / 2)


@kernel
def _product(a: _Quaternion, b: _Quaternion) -> _Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
        a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@kernel
def _write_rotation(rotation: _Quaternion, pose: Doubles) -> None:
    """Fill in all of a 4 x 4 pose of zeros but its position. The quaternion may have any length."""
    x, y, z, w = rotation
    s = 2 / (x * x + y * y + z * z + w * w)
    pose[0, 0] = 1 - s * (y * y + z * z)
    pose[0, 1] = s * (x * y - z * w)
    pose[0, 2] = s * (x * z + y * w)
    pose[1, 0] = s * (x * y + z * w)
    pose[1, 1] = 1 - s * (x * x + z * z)
    pose[1, 2] = s * (y * z - x * w)
    pose[2, 0] = s * (x * z - y * w)
    pose[2, 1] = s * (y * z + x * w)
    pose[2, 2] = 1 - s * (x * x + y * y)
    pose[3, 3] = 1


@kernel
def transformed(xyz: Floats, matrix: Floats) -> Floats:
    """Points moved by the top three rows of a pose, in float32."""
    moved = np.empty_like(xyz)
    for i in range(0, len(xyz), SIMD_WIDTH):
        store_points(moved, i, transformed_vectors(matrix, *load_points(xyz, i)))
    return moved


@kernel
def transformed_vectors(m: Floats, x: Vector, y: Vector, z: Vector) -> tuple[Vector, Vector, Vector]:
    """Vectors of x, y and z moved by `m`, the top three rows of a pose."""
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


def into_frame(pose: Doubles, xyz: Floats) -> Floats:
    """Points as seen from the 4 x 4 `pose`. No-returns must be NaN."""
    if np.array_equal(pose, np.eye(4)):
        return xyz
    return transformed(xyz, np.ascontiguousarray(inverse(pose)[:3], np.float32))
