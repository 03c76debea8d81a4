"""Rigid poses, as 4 x 4 matrices or as seven values: x, y, z and the quaternion x, y, z, w."""

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.arrays import Doubles


def matrices(positions: Doubles, rotations: Rotation) -> Doubles:
    poses = np.zeros((*positions.shape[:-1], 4, 4))
    poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = rotations.as_matrix(), positions, 1
    return poses


def quaternion_of(pose: Doubles) -> Doubles:
    return np.asarray(Rotation.from_matrix(pose[:3, :3]).as_quat(), np.float64)


def pose_values(pose: Doubles) -> tuple[float, ...]:
    return *pose[:3, 3].tolist(), *quaternion_of(pose).tolist()


def inverse(poses: Doubles) -> Doubles:
    inverted = poses.copy()
    inverted[..., :3, :3] = np.swapaxes(poses[..., :3, :3], -1, -2)
    inverted[..., :3, 3:] = -inverted[..., :3, :3] @ poses[..., :3, 3:]
    return inverted


def interpolate(times_s: Doubles, values: Doubles, wanted_s: Doubles) -> Doubles:
    """Poses between samples of seven values, and beyond both ends at the velocity there."""
    if len(times_s) == 1:
        return np.tile(matrices(values[0, :3], Rotation.from_quat(values[0, 3:])), (len(wanted_s), 1, 1))
    before = np.clip(np.searchsorted(times_s, wanted_s) - 1, 0, len(times_s) - 2)
    share = ((wanted_s - times_s[before]) / np.diff(times_s)[before])[:, None]
    start, stop = values[before], values[before + 1]
    first = Rotation.from_quat(start[:, 3:])
    turn = (first.inv() * Rotation.from_quat(stop[:, 3:])).as_rotvec()
    return matrices(start[:, :3] + share * (stop - start)[:, :3], first * Rotation.from_rotvec(turn * share))


def integrate(times_s: Doubles, twists: Doubles) -> Doubles:
    """The poses that a body reaches from the identity, given its own linear and angular velocity at each time."""
    steps = (twists[:-1] + twists[1:]) / 2 * np.diff(times_s)[:, None]
    halfway = Rotation.from_rotvec(steps[:, 3:] / 2)
    poses = [np.eye(4)]
    for step in matrices(halfway.apply(steps[:, :3]), halfway * halfway):
        poses.append(poses[-1] @ step)
    return np.array(poses)
