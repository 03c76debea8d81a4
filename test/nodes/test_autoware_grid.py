"""The grid is read here as Autoware reads it: by its origin's position and its resolution alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lidar_perception.core.motion import Motion
from lidar_perception.nodes.autoware.frames import Frame, map_frame, vehicle_frame
from lidar_perception.nodes.autoware.grid import occupancy_grid
from lidar_perception.stages.map import Map

CELL_M = 0.2
SIDE = 40
SECOND_NS = 10**9


def pose(x, y, yaw=0.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("z", yaw).as_matrix()
    matrix[:2, 3] = x, y
    return matrix


def converted(cells, odom_in_map):
    cloud_in_odom = pose(7, 9, 0.4)
    kept = Map(np.int8(cells), None, None, CELL_M, "odom", pose(3, 5), cloud_in_odom)
    return occupancy_grid(kept, Frame("map", odom_in_map @ cloud_in_odom), 0)


def test_along_the_same_axes_each_cell_keeps_its_place_and_ground_is_free_whatever_it_costs():
    grid = converted([[-1, 0, 50], [60, 99, 100], [0, 0, 1]], pose(81000, 49000))
    assert grid.data.tolist() == [50, 0, 0, 0, 0, 100, 0, 0, 0]
    assert (grid.info.origin.position.x, grid.info.origin.position.y) == pytest.approx((81003, 49005), abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_turned_map_gives_an_unturned_square_in_which_nothing_has_become_free(seed):
    random = np.random.default_rng(seed)
    cells = random.choice([0, 60, -1, 100], (SIDE, SIDE), p=[0.5, 0.46, 0.02, 0.02])
    odom_in_map = pose(*random.uniform(-1e5, 1e5, 2), yaw=seed * np.pi / 4 if seed < 4 else random.uniform(0, 7))
    grid = converted(cells, odom_in_map)
    origin = grid.info.origin
    assert (grid.header.frame_id, origin.orientation.w, grid.info.width) == ("map", 1, grid.info.height)

    row, column = random.integers(SIDE, size=(2, 20_000))
    in_odom = (np.array([column, row]) + random.uniform(0.03, 0.97, (2, len(row)))) * CELL_M + [[3], [5]]
    in_map = odom_in_map[:2, :2] @ in_odom + odom_in_map[:2, 3:]
    x, y = np.floor((in_map - [[origin.position.x], [origin.position.y]]) / grid.info.resolution).astype(int)
    read = grid.data.reshape(grid.info.height, -1)[y, x]
    true = np.select([cells == 100, cells == -1], [100, 50])[row, column]
    assert (read >= true).all()
    assert (read == true).mean() > 0.7
    assert (grid.data == 0).sum() <= (true == 0).mean() * SIDE**2


def driving():
    """A vehicle whose odometry frame lies 100 m along the map's x, with poses for its first second."""
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (1, 0, 2, 0, 0, 0, 1))
    for step in range(11):
        motion.add_transform("map", "odom", step * SECOND_NS // 10, (100, 0, 0, 0, 0, 0, 1))
        motion.add_transform("odom", "base_link", step * SECOND_NS // 10, (step, 0, 0, 0, 0, 0, 1))
    return motion


def result_at(stamp_ns):
    return SimpleNamespace(sweep=SimpleNamespace(frame="lidar", stamp_ns=stamp_ns), placement=None)


def test_tf_leads_to_autowares_frames():
    result = result_at(SECOND_NS // 2)
    assert map_frame(result, driving()).cloud_in_frame[:3, 3] == pytest.approx([106, 0, 2])
    assert vehicle_frame(result, driving()).cloud_in_frame[:3, 3] == pytest.approx([1, 0, 2])
    assert vehicle_frame(result, Motion()).name == "lidar"


def test_a_localisation_that_is_missing_or_has_died_gives_no_pose():
    assert map_frame(result_at(0), Motion()) is None
    assert map_frame(result_at(9 * SECOND_NS), driving()) is None
