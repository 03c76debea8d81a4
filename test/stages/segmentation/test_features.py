import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.planes import Z


def squash(value):
    return value / (1 + abs(value))


def ground_and_top(x, y, z, distance):
    u = np.clip(x + 64, 0, 127.99)
    v = np.clip(y + 64, 0, 127.99)
    seen = distance > 0
    top = np.full((320, 320), -1000.0)
    fine = ((u * 2.5).astype(int), (v * 2.5).astype(int))
    np.maximum.at(top, (fine[0][seen], fine[1][seen]), z[seen])
    jitter = np.pad(abs(np.diff(z))[:, 1:] + abs(np.diff(z))[:, :-1], ((0, 0), (1, 1)), constant_values=1)
    steady = seen & (jitter < 0.06) & (z > -0.3 - 0.06 * distance)
    cells = np.indices((130, 130))[..., None]
    steps = abs(cells[0] - np.floor(u[steady] + 0.5)) + abs(cells[1] - np.floor(v[steady] + 0.5))
    return map_coordinates((z[steady] + 0.06 * steps).min(axis=2), [u, v], order=1), top[fine]


@pytest.mark.parametrize(("columns", "threads"), [(48, 1), (53, 2)])
def test_the_channels_follow_their_definitions(columns, threads):
    rng = np.random.default_rng(0)
    planes = rng.uniform([-70, -3, 0, 9, 0], [70, 3, 0.06, 10, 3], (7, columns, 5)).transpose(2, 0, 1)
    planes[Z] += rng.choice([0, 2, -3], (7, columns), p=[0.8, 0.1, 0.1])
    planes = np.ascontiguousarray(planes * (rng.random((7, columns)) < 0.8), np.float32)
    out = np.full((len(features.CHANNELS_BY_VERSION[1]), 8, columns + 9), 7, np.float32)
    features.write_features(planes, out, 4, threads)

    x, y, z, distance, intensity = planes.astype(np.float64)
    ground, top = ground_and_top(x, y, z, distance)
    below = planes[:, [1, 2, 3, 4, 5, 6, 5]]
    beside = np.pad(distance, ((0, 0), (1, 1)))
    sine = abs(z - below[2]) / np.sqrt(((planes - below)[:3] ** 2).sum(axis=0) + 1e-8)
    steps = [
        np.where(other > 0, squash((other - distance) / (0.05 + 0.005 * distance)), 1)
        for other in (below[3], beside[:, :-2], beside[:, 2:])
    ]
    channels = [
        np.ones_like(z),
        4 * squash(distance / 15) - 2,
        4 * squash(intensity) - 2,
        2 * squash(z / 2),
        4 * squash((z - ground) / 2) - 1,
        3 * squash((z - ground) * 8) - 1.5,
        3 * squash((top - ground) * 0.7) - 1,
        2 * squash((top - z) * 3) - 0.5,
        (below[3] > 0) * (2 * np.sqrt(sine) - 1),
        steps[0],
        2 * steps[1],
        2 * steps[2],
    ]
    expected = np.pad(np.array(channels) * (distance > 0), ((0, 0), (0, 1), (4, 5)), constant_values=7)
    np.testing.assert_allclose(out, expected, atol=1e-3)
