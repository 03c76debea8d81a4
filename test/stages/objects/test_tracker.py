from dataclasses import replace

import numpy as np
import pytest
from lots import HEIGHT_M, block, cast, labels_of, obstacles_in, turned

from lidar_perception.core.classes import Label
from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.objects import Tracker

CAR = (4.4, 1.8, 1.5)
PERSON = (0.4, 0.5, 1.75)
SENSOR = "VLP-32C"


class Drive:
    """Along x at a steady speed, while the LiDAR turns."""

    def __init__(self, speed=0.0, turn_rate=0.0):
        self.tracker = Tracker()
        self.motion = Motion()
        self.speed = speed
        self.turn_rate = turn_rate

    def see(self, time_s, blocks, *, pose=True, empty=False):
        x = self.speed * time_s
        yaw = self.turn_rate * time_s
        stamp_ns = round(time_s * 1e9)
        self.motion.add_odometry("lidar", stamp_ns, (x, 0, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)), (0,) * 6)
        sweep = cast(blocks, sensor=SENSOR, at=(x, 0), rotation=turned(yaw), stamp_ns=stamp_ns)
        if empty:
            sweep = replace(Sweep(np.empty((0, 3)), label=np.empty(0)), stamp_ns=stamp_ns)
        obstacles = obstacles_in(sweep, sensor=SENSOR)
        return self.tracker.track(sweep, obstacles, labels_of(sweep), self.motion if pose else Motion())


@pytest.mark.parametrize(("x", "y", "yaw"), [(10, 5, 0.0), (-8, 7, 0.6), (14, 0, 0.0), (0, -6, 0.1), (9, -9, 2.0)])
def test_a_box_fits_its_car(x, y, yaw):
    objects = Drive().see(0, [block(x, y, CAR, yaw=yaw)])
    assert objects.label.tolist() == [Label.SMALL_VEHICLE]
    assert objects.centre[0] == pytest.approx([x, y, 0.75 - HEIGHT_M], abs=0.35)
    assert objects.size[0] == pytest.approx(CAR, abs=0.65)
    assert abs(np.sin(objects.yaw[0] - yaw)) < 0.07
    assert np.isnan(objects.velocity).all()


def test_neighbours_stay_apart():
    people = [block(8, y, PERSON, label=Label.PERSON) for y in (-4, -5.1)]
    objects = Drive().see(0, [block(0, 5, CAR), block(5.4, 5, CAR), *people])
    assert sorted(objects.label) == [Label.PERSON] * 2 + [Label.SMALL_VEHICLE] * 2


def test_velocities_are_over_the_ground_in_the_clouds_axes():
    drive = Drive(speed=10, turn_rate=0.4)
    seen = [drive.see(t, [block(6, -4, CAR), block(22 - 15 * t, 4, CAR)]) for t in np.arange(8) / 10]
    assert {frozenset(each.id) for each in seen} == {frozenset({1, 2})}
    last = seen[-1]
    parked, oncoming = last.velocity[np.argsort(np.abs(last.velocity[:, 0]))]
    assert np.linalg.norm(parked) < 0.5
    assert oncoming == pytest.approx(np.array([-15, 0, 0]) @ turned(0.28), abs=0.8)
    assert (last.axes[:, :, 0] @ oncoming).max() > 14


def test_an_id_and_a_class_outlast_an_occlusion_and_a_wrong_label():
    drive = Drive()

    def walk(time_s, label=Label.PERSON):
        return drive.see(time_s, [block(9, 1.5 * time_s, PERSON, label=label)])

    first, *_ = (walk(time_s) for time_s in (0, 0.1, 0.2, 0.3))
    assert not any(len(drive.see(time_s, [])) for time_s in (0.6, 0.9))
    again = walk(1.0, Label.RIDER)
    assert (again.id.tolist(), again.label.tolist()) == (first.id.tolist(), [Label.PERSON])
    assert again.velocity[0] == pytest.approx([0, 1.5, 0], abs=0.3)


@pytest.mark.parametrize(
    "steps",
    [[(1.1, {"empty": True}), (1.2, {})], [(6, {})], [(0.5, {})], [(1.1, {"pose": False})]],
    ids=["empty sweep", "jump ahead", "jump back", "lost pose"],
)
def test_tracks_end_cleanly(steps):
    drive = Drive()
    cars = [block(10, 5, CAR)]
    before = [drive.see(time_s, cars) for time_s in (0.9, 1.0)][-1]
    assert np.isfinite(before.velocity).all()
    after = [drive.see(time_s, cars, **how) for time_s, how in steps][-1]
    assert after.id.tolist() == [before.id[0] + 1]
    assert np.isnan(after.velocity).all()
