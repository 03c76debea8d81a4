"""What the map takes for moving."""

import numpy as np
import pytest
from drives import Drive
from lots import block

from lidar_perception.core.classes import Label
from lidar_perception.stages.map import LETHAL

PARKED = block(10, -4, (4.2, 1.8, 1.5))


@pytest.mark.parametrize("sensor", ["VLP-16", "HDL-32E"])
@pytest.mark.parametrize(("size", "speed_m_s"), [((0.4, 0.5, 1.7), 1.4), ((1.8, 4.2, 1.5), 6), ((0.6, 0.8, 0.9), 2)])
def test_what_crosses_moves_whatever_its_class_and_leaves_no_trail(sensor, size, speed_m_s):
    drive = Drive(sensor, 0.1)
    for number in range(12):
        y = -1 + speed_m_s * number / 10
        mapped = drive.step(0.2 * number, [PARKED, block(14, y, size, label=Label.VEGETATION)])
    on_it = np.zeros(len(mapped.moving), bool)
    on_it[drive.obstacles.points] = drive.sweep.label[drive.obstacles.points] == Label.VEGETATION
    assert mapped.moving[on_it].mean() > 0.9
    assert not mapped.moving[drive.sweep.label != Label.VEGETATION].any()
    assert LETHAL in drive.cells((13, 15), (y - 0.2, y + 0.2))
    assert (drive.cells((13, 15), (-1.2, y - size[1] / 2 - 0.5)) == LETHAL).sum() <= 2


def test_what_has_stood_for_a_second_is_settled():
    drive = Drive(period_s=0.1)
    shares = []
    for _ in range(12):
        mapped = drive.step(0, [PARKED])
        blocking = drive.obstacles.points
        shares.append(mapped.settled[blocking[drive.sweep.label[blocking] == PARKED.label]].mean())
    assert max(shares[:10]) == 0
    assert shares[-1] > 0.9


def test_a_thing_that_comes_out_from_behind_another_does_not_move():
    drive = Drive()
    for x in np.arange(0, 12, 0.8):
        assert not drive.step(x, [block(8, 4, (5, 2, 2.5)), block(11.5, 6, (0.4, 0.4, 1.7))]).moving.any()


def test_the_tracker_can_name_a_mover_that_only_recedes():
    drive = Drive()
    for number in range(10):
        mapped = drive.step(0, [block(8 + 0.25 * number, 0, (4, 1.8, 1.5))])
        of_point = np.where(drive.sweep.label == Label.SMALL_VEHICLE, 0, -1)
        drive.maps.note_movers(drive.prepared, mapped, of_point, np.array([True]))
    assert LETHAL not in drive.cells((5.8, 7.8), (-1, 1))
