import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation, Slerp

from lidar_perception.core.poses import integrate, interpolate


def test_interpolation_is_scipys_whatever_a_quaternions_sign_and_length():
    rng = np.random.default_rng(0)
    times_s = np.arange(6.0)
    wanted_s = rng.uniform(0, 5, 50)
    values = rng.normal(size=(6, 7))
    values[3] = values[2]
    poses = interpolate(times_s, values, wanted_s)
    turned = Slerp(times_s, Rotation.from_quat(values[:, 3:]))(wanted_s)
    np.testing.assert_allclose(poses[:, :3, :3], turned.as_matrix(), atol=1e-9)
    np.testing.assert_allclose(poses[:, :3, 3].T, [np.interp(wanted_s, times_s, axis) for axis in values.T[:3]])


def test_a_constant_twist_gives_a_screw():
    twist = np.array([9, 1, -0.5, 0.2, -0.3, 0.8])
    times_s = np.linspace(0, 0.2, 41)
    generator = np.zeros((4, 4))
    generator[:3, :3] = np.cross(np.eye(3), twist[3:])
    generator[:3, 3] = twist[:3]
    poses = integrate(times_s, np.tile(twist, (len(times_s), 1)))
    np.testing.assert_allclose(poses, [expm(generator * time_s) for time_s in times_s], atol=1e-5)
