from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from lots import HEIGHT_M, block, cast, obstacles_in
from scipy.spatial.transform import Rotation

from lidar_perception.core.classes import Label
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import ObstacleSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.obstacles import GROUND, OBSTACLE, OVERHEAD, ObstacleFinder, laser_scan, occupancy_grid
from lidar_perception.stages.range_image import RangeImageBuilder

any_labels = pytest.mark.parametrize("label", [None, Label.ROAD], ids=["true labels", "all road"])


def range_at(obstacles, x, y):
    scan = laser_scan(obstacles)
    return scan[round((np.arctan2(y, x) + np.pi) / (2 * np.pi) * len(scan)) % len(scan)]


def cell_at(grid, x, y):
    return grid.cells[int((y - grid.corner[1]) / grid.cell_m), int((x - grid.corner[0]) / grid.cell_m)]


@any_labels
def test_a_30_cm_box_at_15_m_is_found_wherever_it_stands(label):
    rng = np.random.default_rng(0)
    bearings, distances = np.arange(24) * np.pi / 12 + rng.uniform(0, 0.1, 24), rng.uniform(14, 16, 24)
    places = np.c_[np.cos(bearings), np.sin(bearings)] * distances[:, None]
    sweep = cast([block(*place, (0.3, 0.3, 0.3)) for place in places])
    obstacles = obstacles_in(sweep, label)
    assert [range_at(obstacles, *place) for place in places] == pytest.approx(distances - 0.15, abs=0.25)
    assert not (obstacles.role[sweep.label == Label.ROAD] == OBSTACLE).any()


@any_labels
@pytest.mark.parametrize("distance_m", [1.5, 3, 8, 28])
@pytest.mark.parametrize("sensor", ["HDL-64E", "VLP-16"])
def test_a_car_blocks_at_any_distance(label, distance_m, sensor):
    sweep = cast([block(distance_m + 2, 0, (4, 1.8, 1.5))], sensor=sensor)
    assert range_at(obstacles_in(sweep, label, sensor=sensor), 1, 0) == pytest.approx(distance_m, abs=0.15)


@pytest.mark.parametrize(
    "profile",
    [
        ((-80, 0), (8, 0), (80, 14)),
        ((-80, 0), (6, 0), (80, -9)),
        ((-80, 0), (6, 0), (14, 1), (80, -3)),
        ((-80, 0), (6, 0), (6.02, 0.13), (80, 0.13)),
    ],
    ids=["uphill", "downhill", "crest", "kerb"],
)
def test_drivable_ground_is_no_obstacle(profile):
    assert np.mean(obstacles_in(cast(profile=profile)).role == OBSTACLE) < 0.001


@any_labels
def test_a_person_up_a_hill_blocks_though_higher_than_the_vehicle(label):
    sweep = cast([block(25, 0, (0.5, 0.5, 1.7), bottom=2.04)], ((-80, 0), (8, 0), (80, 8.64)), sensor="VLP-32C")
    assert range_at(obstacles_in(sweep, label, sensor="VLP-32C"), 1, 0) == pytest.approx(24.75, abs=0.2)


def test_a_kerb_blocks_a_vehicle_that_cannot_climb_it():
    sweep = cast(profile=((-80, 0), (6, 0), (6.02, 0.15), (80, 0.15)))
    assert range_at(obstacles_in(sweep, max_step_m=0.06), 1, 0) == pytest.approx(6, abs=0.15)


def test_what_hangs_above_the_vehicle_does_not_block():
    sweep = cast([block(15, 0, (2, 8, 1), bottom=2.6, label=Label.CONSTRUCTION)], sensor="VLP-32C")
    car, lorry = (obstacles_in(sweep, sensor="VLP-32C", vehicle_height_m=height_m) for height_m in (2, 3.5))
    assert set(car.role[sweep.label == Label.CONSTRUCTION]) == {OVERHEAD}
    assert range_at(car, 1, 0) == np.inf
    assert range_at(lorry, 1, 0) == pytest.approx(14, abs=0.1)


def test_level_road_is_free_even_if_called_a_car():
    assert np.mean(obstacles_in(cast(), Label.SMALL_VEHICLE).role == OBSTACLE) < 0.001


def test_a_reflection_below_the_road_hides_nothing():
    sweep = cast([block(14, 0, (4, 1.8, 1.5))])
    mirrored = (np.abs(sweep.xyz[:, 0] - 5) < 0.1) & (np.abs(sweep.xyz[:, 1]) < 1)
    sweep.xyz[mirrored] *= 2.2
    obstacles = obstacles_in(sweep)
    assert np.mean(obstacles.role[sweep.label == Label.SMALL_VEHICLE] == OBSTACLE) > 0.9


def test_specks_are_dropped_and_a_thin_post_is_not():
    sweep = cast([block(10, 0.015, (0.03, 0.03, 0.8), label=Label.POLE)])
    behind = np.flatnonzero(sweep.xyz[:, 0] < -8)
    specks = behind[np.argsort(np.arctan2(sweep.xyz[behind, 1], -sweep.xyz[behind, 0]))][::211]  # Well apart.
    sweep.xyz[specks] *= 4 / np.linalg.norm(sweep.xyz[specks], axis=1, keepdims=True)
    assert np.mean(obstacles_in(sweep, drop_specks=False).role[specks] == OBSTACLE) > 0.9
    obstacles = obstacles_in(sweep)
    assert np.mean(obstacles.role[specks] == OBSTACLE) < 0.05
    assert range_at(obstacles, 1, 0) == pytest.approx(10, abs=0.1)


def test_the_tip_of_a_post_in_the_blind_circle_blocks():
    sweep = cast([block(-1.3, 1.2, (0.04, 0.04, 0.95), label=Label.POLE)])
    assert 3 <= np.count_nonzero(sweep.label == Label.POLE) < 30
    assert range_at(obstacles_in(sweep), -1.3, 1.2) == pytest.approx(1.75, abs=0.1)


@any_labels
@pytest.mark.parametrize(
    ("sensor", "size", "distances_m"),
    [("HDL-32E", (0.45, 1.7, 0.3), np.arange(20.6, 21.9, 0.3)), ("VLP-16", (0.25, 0.3, 0.9), np.arange(22, 29, 1.0))],
    ids=["a lying person", "a child"],
)
def test_a_low_thing_that_one_beam_meets_blocks_and_is_not_free(label, sensor, size, distances_m):
    for distance_m in distances_m:
        sweep = cast([block(distance_m + size[0] / 2, 0, size, label=Label.PERSON)], sensor=sensor)
        obstacles = obstacles_in(sweep, label, sensor=sensor)
        hits = (sweep.label == Label.PERSON) & (sweep.xyz[:, 2] + HEIGHT_M > 0.18)
        assert hits.sum() >= 3
        assert (obstacles.role[hits] == OBSTACLE).all()
        assert cell_at(occupancy_grid(obstacles), *sweep.xyz[hits][0, :2]) == 100


@pytest.mark.parametrize("sensor", ["HDL-64E", "HDL-32E", "VLP-16"])
@pytest.mark.parametrize("foot_m", [5, 8, 12])
def test_a_ramp_of_20_percent_stays_passable(sensor, foot_m):
    obstacles = obstacles_in(
        cast(profile=((-80, 0), (foot_m, 0), (foot_m + 20, 4), (80, 4)), sensor=sensor), sensor=sensor
    )
    on_the_way = (np.abs(obstacles.y) < 2) & (obstacles.x > 0) & (obstacles.x < foot_m + 15)
    assert (obstacles.role[on_the_way] == GROUND).all()
    assert not range_at(obstacles, 1, 0) < foot_m + 15


def test_a_ramp_down_that_the_beams_can_follow_is_no_drop():
    obstacles = obstacles_in(cast(profile=((-80, 0), (5, 0), (10, -1), (80, -1))))
    assert range_at(obstacles, 1, 0) == np.inf


@any_labels
@pytest.mark.parametrize("sensor", ["HDL-64E", "VLP-16"])
@pytest.mark.parametrize(("edge_m", "depth_m"), [(8, 1.2), (10, 0.4), (16, 0.6)])
def test_the_scan_ends_before_a_drop_and_the_grid_is_not_free_across_it(label, sensor, edge_m, depth_m):
    profile = (-80, 0), (edge_m, 0), (edge_m + 0.01, -depth_m), (80, -depth_m)
    obstacles = obstacles_in(cast(profile=profile, sensor=sensor), label, sensor=sensor)
    assert 0.7 * edge_m < range_at(obstacles, 1, 0) <= edge_m + 0.05
    assert cell_at(occupancy_grid(obstacles), edge_m + 0.3, 0) == -1
    assert range_at(obstacles, -1, 0) == np.inf


@pytest.mark.parametrize("silent_m", [(9, 100), (9, 13)], ids=["an abyss", "a hole"])
def test_ground_that_stops_returning_is_not_clear(silent_m):
    sweep = cast()
    is_silent = (sweep.xyz[:, 0] > silent_m[0]) & (sweep.xyz[:, 0] < silent_m[1])
    obstacles = obstacles_in(replace(sweep, xyz=np.where(is_silent[:, None], np.nan, sweep.xyz)))
    assert np.isnan(range_at(obstacles, 1, 0))
    assert range_at(obstacles, -1, 0) == np.inf


@any_labels
@pytest.mark.parametrize(("sensor", "height_m"), [("HDL-64E", 1.2), ("VLP-16", 1.45)])
def test_a_child_beside_the_vehicle_blocks_though_only_its_head_shows(label, sensor, height_m):
    sweep = cast([block(0, 1.3, (0.13, 0.13, height_m), label=Label.PERSON)], sensor=sensor)
    assert range_at(obstacles_in(sweep, label, sensor=sensor), 0, 1) == pytest.approx(1.25, abs=0.1)


def test_what_only_a_second_lidar_sees_blocks():
    blocks, places = [block(3, 0, (0.4, 0.4, 0.3)), block(0, 12, (1, 1, 1))], ((0, 0), (-4, 0))
    parts = [cast(blocks, sensor=sensor, at=at) for sensor, at in zip(("VLP-16", "HDL-64E"), places, strict=True)]
    owner, views = np.repeat([0, 1], [len(part) for part in parts]), []
    own_xyz, label = (np.concatenate([getattr(part, name) for part in parts]) for name in ("xyz", "label"))
    for n, sensor in enumerate(("VLP-16", "HDL-64E")):
        views.append(
            RangeImageBuilder(PRESETS[sensor]).build(Sweep(np.where(owner[:, None] == n, own_xyz, np.nan)), None)
        )
    xyz = (own_xyz + np.outer(owner, (-4, 0, 0))).astype(np.float32)
    stixels = SimpleNamespace(structure=np.array([0, 1], np.uint8), of_point=(label != Label.ROAD).astype(np.int32))
    image = replace(views[0][0], others=(views[1],))
    obstacles = ObstacleFinder().find(xyz, image, views[0][1], stixels, ObstacleSettings())
    assert range_at(obstacles_in(parts[0], sensor="VLP-16"), 1, 0) == np.inf
    assert range_at(obstacles, 1, 0) == pytest.approx(2.8, abs=0.1)
    assert range_at(obstacles, 0, 1) == pytest.approx(11.5, abs=0.1)
    assert np.mean(obstacles.role[label == Label.ROAD] == GROUND) > 0.999
    assert cell_at(occupancy_grid(obstacles), 2.9, 0.1) == 100


def test_the_grid_is_free_only_where_ground_was_seen():
    sweep = cast([block(10, 5, (1, 2, 2.5))], ((-80, -2), (-10.01, -2), (-10, 0), (80, 0)))
    hole = np.hypot(sweep.xyz[:, 0], sweep.xyz[:, 1] + 8) < 1
    grid = occupancy_grid(obstacles_in(Sweep(sweep.xyz[~hole], label=sweep.label[~hole])))
    places = {"road": (20, -5), "wall": (9.5, 5), "shadow": (16, 8), "blind": (1, 1), "drop": (-12, 0), "hole": (0, -8)}
    cells = {name: cell_at(grid, *place) for name, place in places.items()}
    assert cells == {"road": 0, "wall": 100, "shadow": -1, "blind": -1, "drop": -1, "hole": -1}
    assert grid.corner == pytest.approx((-30, -30, -HEIGHT_M), abs=0.03)


@pytest.mark.parametrize("points", [0, 50])
def test_a_sweep_without_returns_frees_nothing(points):
    obstacles = obstacles_in(Sweep(np.full((points, 3), np.nan)), Label.ROAD)
    assert np.isnan(laser_scan(obstacles)).all()
    assert (occupancy_grid(obstacles).cells == -1).all()


def test_a_blocked_sector_is_not_clear():
    sweep = cast()
    obstacles = obstacles_in(replace(sweep, xyz=np.where(sweep.xyz[:, 1:2] > 0, np.nan, sweep.xyz)))
    assert np.isnan(range_at(obstacles, 0, 1))
    assert range_at(obstacles, 0, -1) == np.inf


@pytest.mark.parametrize(("roll", "pitch", "levelled"), [(0, 0, False), (0, 15, True), (180, 0, True)])
def test_the_scan_is_level_whatever_the_mounting(roll, pitch, levelled):
    rotation, motion = Rotation.from_euler("xyz", (roll, pitch, 90), degrees=True), Motion()
    motion.add_transform("base_link", "lidar", None, (0, 0, HEIGHT_M, *rotation.as_quat()))
    sweep = cast([block(-5, 9, (1, 1, 1.9))], sensor="VLP-32C", rotation=rotation.as_matrix())
    obstacles = obstacles_in(sweep, sensor="VLP-32C", motion=motion)
    assert obstacles.levelled == levelled
    assert (rotation.as_matrix() @ obstacles.pose[:3, :3])[2] == pytest.approx([0, 0, 1], abs=0.01)
    assert range_at(obstacles, 9, 5) == pytest.approx(9.72, abs=0.15)


def test_the_scan_lies_about_the_lidar_in_a_vehicles_frame():
    sweep = cast([block(12, 0, (4, 1.8, 1.5))])
    obstacles = obstacles_in(replace(sweep, xyz=sweep.xyz + np.array([1.2, 0, HEIGHT_M]), frame_id="base_link"))
    assert obstacles.levelled
    assert obstacles.pose[:2, 3] == pytest.approx([1.2, 0], abs=0.15)
    assert obstacles.pose[2, 3] + occupancy_grid(obstacles).corner[2] == pytest.approx(0, abs=0.03)
    assert range_at(obstacles, 1, 0) == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("sensor", ["HDL-32E", "HDL-64E"])
@pytest.mark.parametrize("foot_m", [0.4, 1.0, 1.6])
def test_a_ramp_that_begins_in_the_blind_circle_is_passable(sensor, foot_m):
    sweep = cast(profile=((-80, 0), (foot_m, 0), (foot_m + 30, 6)), sensor=sensor)
    found = obstacles_in(sweep, sensor=sensor)
    assert (found.distance_m[found.points] < 25).sum() < 1e-4 * len(sweep)
