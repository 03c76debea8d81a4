"""The ground in the map: heights, steps, drops and costs."""

import numpy as np
import pytest
from drives import Drive
from lots import block
from scipy.spatial.transform import Rotation

from lidar_perception.core.class_map import ClassMap, OwnClass
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.stages.map import LETHAL
from lidar_perception.stages.map.cells import new_cells, roll
from lidar_perception.stages.map.costs import cost_table

WAY = np.arange(0, 6, 0.45)


def stepped(rise_m):
    return (-80, 0), (10, 0), (10.001, rise_m), (80, rise_m)


@pytest.mark.parametrize(
    ("rise_m", "blocks"), [(0.12, True), (-0.12, True), (-1.5, True), (0.04, False), (-0.04, False)]
)
def test_a_step_is_lethal_if_it_is_too_high_for_the_platform(rise_m, blocks):
    drive = Drive(platform="robot")
    for x in WAY:
        drive.step(x, profile=stepped(rise_m))
    assert (drive.cells((9.7, 10.6), (-1, 1)) == LETHAL).any(axis=1).tolist() == [blocks] * 21
    assert LETHAL not in drive.cells((4, 9.2), (-1, 1))
    assert (drive.scan_ahead() < 10.6 - WAY[-1]) == blocks


def test_a_kerb_is_no_obstacle_for_a_car():
    drive = Drive()
    for x in WAY:
        drive.step(x, profile=stepped(0.12))
    assert (drive.cells((5, 14), (-1, 1)) == 0).all()


@pytest.mark.parametrize("grade", [0.2, -0.1])
def test_a_ramp_stays_passable_and_has_its_heights(grade):
    drive = Drive("HDL-64E")
    for x in WAY + 3:
        drive.step(x, profile=((-80, 0), (10, 0), (40, 30 * grade)))
    assert (drive.cells((7, 17), (-1, 1)) == 0).mean() > 0.97
    assert LETHAL not in drive.cells((7, 17), (-1, 1))
    assert np.nanmean(drive.cells((14.81, 15.19), (-1, 1), "ground_z")) == pytest.approx(5 * grade, abs=0.06)


def test_a_pitch_that_the_odometry_does_not_know_makes_no_steps_and_no_movers():
    drive = Drive(platform="robot")
    for number, x in enumerate(WAY):
        pitch = Rotation.from_euler("y", 1.2 * np.sin(number), degrees=True).as_matrix()
        assert not drive.step(x, [block(12, 4, (4, 2, 1.5))], rotation=pitch).moving.any()
    assert LETHAL not in drive.cells((-10, 20), (-8, 2))
    assert np.nanstd(drive.cells((-10, 20), (-8, 2), "ground_z")) < 0.03


def by_side(sweep):
    is_road = sweep.label == Label.ROAD
    return np.select(
        [is_road & (sweep.xyz[:, 1] > 3), is_road & (sweep.xyz[:, 1] < -3)], [2, 12], sweep.label.astype(int)
    )


@pytest.mark.parametrize(
    ("settings", "road", "sidewalk", "terrain"),
    [
        ({}, 0, 60, 80),
        ({"platform": "robot"}, 40, 1, 70),
        ({"platform": "robot", "map": {"costs": {"terrain": 100}}}, 40, 1, 100),
        ({"map": {"costs": "sidewalk = 7"}}, 0, 7, 80),
    ],
)
def test_each_class_has_its_cost_also_between_the_beams(settings, road, sidewalk, terrain):
    drive = Drive(**settings)
    drive.step(0, relabel=by_side)
    for y_range, cost in (((-2, 2), road), ((4, 8), sidewalk), ((-8, -4), terrain)):
        assert (drive.cells((5, 10), y_range) == cost).mean() > 0.97


def test_one_wrong_label_does_not_change_a_cell():
    drive = Drive()
    for _ in range(4):
        drive.step(0)
    was_met = np.isfinite(drive.cells((5, 10), (-8, 8), "ground_z"))
    drive.step(0, relabel=by_side)
    assert was_met.sum() > 500
    assert (drive.cells((5, 10), (-8, 8))[was_met] == 0).mean() > 0.99


def test_an_own_class_costs_what_its_kind_does_unless_it_is_named():
    classes = ClassMap([OwnClass(name="gravel", kind="terrain"), OwnClass(name="mud", kind="terrain")])
    table = cost_table("mud: 100", "terrain: 80", classes)
    assert table[classes.ids_of(["gravel", "mud"])].tolist() == [80, 100]


def test_wrong_costs_are_named():
    with pytest.raises(InputError, match=r"'sidwalk'.*sidewalk"):
        Drive(map={"costs": "sidwalk: 3"}).step(0)
    for costs in ("road", "road: 101", "road: -1", "road: cheap", [1, 2]):
        with pytest.raises(ValueError, match="from 0 to 100"):
            Settings(map={"costs": costs})


@pytest.mark.parametrize("seed", range(20))
def test_rolling_is_cutting_another_square_from_an_endless_map(seed):
    random = np.random.default_rng(seed)
    columns, rows = random.integers(-12, 13, 2)
    cells = new_cells(10)
    cells.ground_z[:] = random.random(100)
    endless = np.pad(cells.ground_z.reshape(10, 10), 12)
    roll(cells, 10, columns, rows)
    assert (cells.ground_z.reshape(10, 10) == endless[12 + rows : 22 + rows, 12 + columns : 22 + columns]).all()


def test_without_any_pose_no_bearing_is_held_back():
    drive = Drive(platform="robot")
    for _ in range(3):
        mapped = drive.step(6, profile=stepped(0.12), pose=False)
        assert not mapped.warnings
        assert not np.isnan(mapped.remembered).any()
