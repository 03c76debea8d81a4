import numpy as np
import pytest
from rangenets import MEANS, STDS, range_image

from lidar_perception.stages.segmentation.foreign.projection import (
    RangeNetInput,
    network_input,
    pixels_of_points,
    project,
)

DEFINITION = RangeNetInput(rows=16, columns=64, fov_up_deg=3, fov_down_deg=-25, means=MEANS, deviations=STDS)


def scattered(seed, points=800):
    rng = np.random.default_rng(seed)
    return rng.normal(0, (10, 10, 3), (points, 3)).astype(np.float32), rng.random(points, np.float32)


@pytest.mark.parametrize("seed", range(4))
def test_the_image_is_that_of_the_convention(seed):
    xyz, intensity = scattered(seed)
    expected, owner = range_image(xyz, intensity, 16, 64, 3, -25)
    projection = project(xyz, DEFINITION)
    np.testing.assert_array_equal(projection.point, owner.ravel())
    np.testing.assert_allclose(network_input(xyz, intensity, projection, DEFINITION)[0], expected, atol=1e-5)


def test_a_drivers_bytes_reach_the_network_as_the_remission_that_it_learned():
    xyz, intensity = scattered(0)
    projection = project(xyz, DEFINITION)
    shares, as_bytes = (network_input(xyz, each, projection, DEFINITION) for each in (intensity, 255 * intensity))
    np.testing.assert_allclose(as_bytes, shares, atol=1e-5)
    assert not network_input(xyz, None, projection, DEFINITION)[0, 4].any()
    assert abs(network_input(xyz, 60000 * intensity, projection, DEFINITION)[0, 4].mean()) < 0.1


def test_a_hidden_point_takes_the_pixel_at_its_own_range_even_across_the_seam():
    post, wall_behind_it, wall_beside_it = [-5, 0.01, 0], [-20, 0.04, 0], [-20, -0.04, 0]
    projection = project(np.array([post, wall_behind_it, wall_beside_it], np.float32), DEFINITION)
    assert projection.column.tolist() == [0, 0, 63]
    assert projection.point[pixels_of_points(projection, DEFINITION)].tolist() == [0, 2, 2]
