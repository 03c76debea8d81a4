"""The Kalman filter of each track's place and velocity, for a velocity that changes at random."""

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles

_ACCELERATION_M_S2 = 3.0  # Its deviation within a tenth of a second.
_ACCELERATION_DENSITY = _ACCELERATION_M_S2**2 * 0.1
_FIRST_SIGMA_M = 0.03
_FIRST_SIGMA_M_S = 12.0
FIRST_COVARIANCE = np.diag(np.repeat([_FIRST_SIGMA_M, _FIRST_SIGMA_M_S], 2) ** 2)
_IDENTITY = np.eye(2)


def predicted(covariance: Doubles, gap_s: float) -> Doubles:
    """The covariances of x, y, vx and vy, `gap_s` later."""
    step = np.eye(4) + gap_s * np.eye(4, k=2)
    noise = np.diag(np.repeat([gap_s**3 / 3, gap_s], 2)) + gap_s**2 / 2 * (np.eye(4, k=2) + np.eye(4, k=-2))
    return np.asarray(step @ covariance @ step.T + _ACCELERATION_DENSITY * noise)


def surprises(covariance: Doubles, innovation: Doubles, noise: Doubles) -> Doubles:
    """The square of each innovation, in its standard deviations."""
    spread = _inverses(covariance[:, :2, :2] + noise)
    return np.asarray(np.einsum("ni,nij,nj->n", innovation, spread, innovation))


def corrections(covariance: Doubles, innovation: Doubles, noise: Doubles, used: Bools) -> tuple[Doubles, Doubles]:
    """The change of each state and its new covariance, after measuring its place. `noise` is the measurement's."""
    gain = covariance[:, :, :2] @ _inverses(covariance[:, :2, :2] + noise) * used[:, None, None]
    return np.einsum("nij,nj->ni", gain, innovation), covariance - gain @ covariance[:, :2]


def largest_deviations(covariance: Doubles) -> Doubles:
    """The standard deviation in the least certain direction, for each 2 x 2 covariance."""
    mean = (covariance[:, 0, 0] + covariance[:, 1, 1]) / 2
    return np.asarray(np.sqrt(mean + np.hypot(covariance[:, 0, 0] - mean, covariance[:, 0, 1])))


def _inverses(symmetric: Doubles) -> Doubles:
    """The inverse of each 2 x 2 matrix."""
    trace = symmetric[:, 0, 0] + symmetric[:, 1, 1]
    determinant = symmetric[:, 0, 0] * symmetric[:, 1, 1] - symmetric[:, 0, 1] * symmetric[:, 1, 0]
    return np.asarray((trace[:, None, None] * _IDENTITY - symmetric) / determinant[:, None, None])
