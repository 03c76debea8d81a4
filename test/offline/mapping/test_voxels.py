"""The voxel map against plain dictionaries, across tiles, evictions and reopening."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from lidar_perception.core.errors import InputError
from lidar_perception.offline.mapping.database import open_database
from lidar_perception.offline.mapping.surface import Surface
from lidar_perception.offline.mapping.voxels import VoxelMap


def contents(voxels):
    rows = (row for tile in voxels.tiles() for row in zip(*tile, strict=True))
    return {(*place.tolist(), int(label)): float(sums[0]) for place, label, sums in rows}


@pytest.mark.parametrize("seed", range(3))
def test_revisits_add_up_whatever_was_in_memory_between(seed, tmp_path):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-900, 900, (5, 3))
    places[0] = 0
    expected = defaultdict(float)
    for _ in range(2):
        with open_database(tmp_path / "voxels") as database:
            voxels = VoxelMap(database, "one", 0.5)
            VoxelMap(database, "other", 0.5).add(places, np.ones(5, np.uint8), np.ones(5))
            for place in rng.choice(places, 20):
                xyz, label = rng.normal(place, 1.0, (200, 3)), rng.choice(np.array([1, 8, 200], np.uint8), 200)
                voxels.add(xyz, label, np.full(200, 0.5))
                for voxel, own in zip(np.floor(xyz / 0.5).astype(int).tolist(), label.tolist(), strict=True):
                    expected[(*voxel, own)] += 0.5
            assert contents(voxels) == expected
            database.commit()


def test_sums_are_interpolated_between_voxels_also_across_tiles():
    rng = np.random.default_rng(0)
    dense = rng.uniform(0.1, 1, (6, 6, 6))
    centres = np.argwhere(dense) - 3 + 0.5
    asked = rng.uniform(-2.5, 2.5, (300, 3))
    with open_database() as database:
        written = VoxelMap(database, "map", 1.0)
        written.add(centres, np.full(len(centres), 7, np.uint8), dense.ravel())
        written.flush()
        sums = VoxelMap(database, "map", 1.0).around(asked, np.array([3, 7]))
        for place in asked[:20]:  # Each of these loads only what it needs.
            alone = VoxelMap(database, "map", 1.0).around(place[None], np.array([7]))
            assert alone[0, 0, 0] == pytest.approx(map_coordinates(dense, place[:, None] + 2.5, order=1)[0], rel=1e-5)
    np.testing.assert_allclose(sums[:, 1, 0], map_coordinates(dense, asked.T + 2.5, order=1), rtol=1e-5)
    assert not sums[:, 0].any()


def test_what_is_taken_back_leaves_nothing():
    xyz = np.random.default_rng(0).normal(0, 30, (500, 3))
    with open_database() as database:
        voxels = VoxelMap(database, "map", 0.3)
        for weight in (1.0, -0.5, -0.5):
            voxels.add(xyz, np.ones(500, np.uint8), np.full(500, weight))
            voxels.flush()
        assert not contents(voxels)


def test_the_memory_does_not_grow_with_the_way():
    rng = np.random.default_rng(0)
    rows = []
    with open_database() as database:
        voxels = VoxelMap(database, "map", 0.1)
        for x_m in range(0, 1000, 5):
            voxels.add(rng.uniform(-10, 10, (500, 3)) + np.array([x_m, 0, 0]), np.ones(500, np.uint8), np.ones(500))
            rows.append(len(voxels._table.key))
        assert sum(contents(voxels).values()) == 200 * 500
    assert max(rows) < 1.3 * max(rows[:20])


def test_a_place_beyond_the_keys_is_refused():
    with open_database() as database, pytest.raises(InputError, match="odometry"):
        VoxelMap(database, "map", 0.1).add(np.array([[5e5, 0, 0]]), np.ones(1, np.uint8), np.ones(1))


def test_a_surface_has_the_mean_and_the_commonest_class_of_each_voxel():
    xyz = np.array([[-70.1, 0.1, 0.1], [-70.3, 0.3, 0.1], [-70.2, 0.2, 0.4], *[[5.2, 0.2, 0.2]] * 4])
    with open_database() as database:
        surface = Surface(database, "map", 0.5, width=1)
        surface.add(xyz, np.array([8, 9, 9, 0, 0, 0, 40], np.uint8), np.array([[1], [2], [6], [1], [1], [1], [1]]))
        found, label, values = map(np.concatenate, zip(*surface.patches(), strict=True))
    np.testing.assert_allclose(found, [[-70.2, 0.2, 0.2], [5.2, 0.2, 0.2]], atol=1e-5)
    assert label.tolist() == [9, 40]
    np.testing.assert_allclose(values[:, 0], [3, 1])
