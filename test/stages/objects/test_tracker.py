from dataclasses import replace

import numpy as np
import pytest
from lots import HEIGHT_M, block, cast, turned, view_of

from lidar_perception.core.class_map import ClassMap, OwnClass
from lidar_perception.core.classes import Label
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.objects import Tracker

CAR = (4.4, 1.8, 1.5)
SENSOR = "VLP-32C"
WALLS = [block(0, y, (90, 1, 6), label=Label.CONSTRUCTION) for y in (-14, 14)]


def person(x, y, label=Label.PERSON):
    """A body whose slices jut out in turn, and a head."""
    sizes = [(0.2, 0.4, 0.18), (0.42, 0.56, 0.18)] * 4 + [(0.2, 0.2, 0.3)]
    return [block(x, y, size, bottom=0.18 * number, label=label) for number, size in enumerate(sizes)]


class Drive:
    """Along x at a steady speed, while the LiDAR turns."""

    def __init__(self, speed=0.0, turn_rate=0.0, **settings):
        self.tracker = Tracker()
        self.settings = ObjectSettings(**settings)
        self.speed = speed
        self.turn_rate = turn_rate
        self.pose = np.eye(4)

    def see(self, time_s, blocks, *, pose=True, empty=False, pose_error_m=0.0, **known):
        now = np.eye(4)
        now[:3, :3] = turned(self.turn_rate * time_s)
        now[0, 3] = self.speed * time_s
        stamp_ns = round(time_s * 1e9)
        self.sweep = cast(blocks, sensor=SENSOR, at=now[:2, 3], rotation=now[:3, :3], stamp_ns=stamp_ns)
        if empty:
            self.sweep = replace(Sweep(np.empty((0, 3)), label=np.empty(0)), stamp_ns=stamp_ns)
        step = np.linalg.solve(self.pose, now)
        step[0, 3] += pose_error_m
        self.pose = now
        view = view_of(self.sweep, sensor=SENSOR, cloud_in_earlier_cloud=step if pose else None, **known)
        return self.tracker.track(view, self.settings)

    def watch(self, sweeps, blocks_at):
        return [self.see(time_s, blocks_at(time_s)) for time_s in np.arange(sweeps) / 10]


@pytest.mark.parametrize(("x", "y", "yaw"), [(10, 5, 0.0), (-8, 7, 0.6), (14, 0, 0.0), (0, -6, 0.1), (9, -9, 2.0)])
def test_a_box_fits_its_car(x, y, yaw):
    objects = Drive().see(0, [block(x, y, CAR, yaw=yaw)])
    assert objects.label.tolist() == [Label.SMALL_VEHICLE]
    assert objects.centre[0] == pytest.approx([x, y, 0.75 - HEIGHT_M], abs=0.35)
    assert objects.size[0] == pytest.approx(CAR, abs=0.65)
    assert abs(np.sin(objects.yaw[0] - yaw)) < 0.07
    assert np.isnan(objects.velocity).all()


def test_neighbours_stay_apart():
    people = [*person(8, -4), *person(8, -5.1)]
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
        return drive.see(time_s, [*person(9, 1.5 * time_s, label), block(15, 0, (1, 20, 6), label=Label.POLE)])

    first, *_ = (walk(time_s) for time_s in (0, 0.1, 0.2, 0.25, 0.3))
    screen = [block(5, 0, (0.3, 9, 5), label=Label.CONSTRUCTION)]
    coasting, given_up = (drive.see(time_s, screen) for time_s in (0.6, 0.9))
    assert coasting.centre[:, :2] == pytest.approx(np.array([[9, 0.9]]), abs=0.25)
    assert (coasting.of_point == -1).all()
    assert not len(given_up)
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


def test_what_beams_have_passed_through_does_not_coast():
    drive = Drive()
    assert len(drive.watch(4, lambda _: [block(0, 7, CAR), *WALLS])[-1]) == 1
    assert not len(drive.see(0.4, WALLS))


def test_people_shoulder_to_shoulder_are_two():
    *_, objects = Drive().watch(3, lambda _: [*person(7, -0.33), *person(7, 0.33)])
    assert sorted(objects.centre[:, 1]) == pytest.approx([-0.33, 0.33], abs=0.15)


def test_a_smooth_post_is_no_person_whatever_its_labels_say():
    scene = [block(8, 3, (0.3, 0.45, 1.6), label=Label.PERSON), *person(8, -3)]
    *_, last = Drive().watch(4, lambda _: scene)
    assert last.centre[:, 1] == pytest.approx([-3], abs=0.2)


def test_cars_parked_bumper_to_bumper_are_two():
    objects = Drive().see(0, [block(x, 7, CAR) for x in (-2.4, 2.35)])
    assert sorted(objects.centre[:, 0]) == pytest.approx([-2.4, 2.35], abs=0.3)


def test_a_patch_of_wrong_labels_that_slides_along_a_hedge_has_no_speed():
    def hedge(time_s):
        return [
            block(x, 6, (1, 1.5, 1.5), label=Label.SMALL_VEHICLE if abs(x - 10 * time_s) < 2.2 else Label.VEGETATION)
            for x in range(-6, 14)
        ]

    for objects in Drive(speed=10).watch(7, hedge):
        assert not objects.moving.any()
        assert not (np.abs(objects.velocity) > 0.5).any()


def test_a_box_does_not_grow_over_ground_that_beams_met():
    (length_m, width_m, _), *_ = Drive(min_existence=0.1).see(0, [block(0, 6, (2.6, 1.6, 1.5)), *WALLS]).size
    assert length_m < 3.4
    assert width_m >= 1.6


def test_a_trolley_is_an_object_because_it_moves():
    def scene(time_s):
        return [block(8, y, (0.6, 0.8, 0.9), label=Label.VEGETATION) for y in (-2 + 2 * time_s, 5)]

    *_, last = Drive().watch(7, scene)
    assert (last.label.tolist(), last.moving.tolist()) == ([Label.DYNAMIC_OBSTACLE], [True])
    assert last.velocity[0] == pytest.approx([0, 2, 0], abs=0.3)


def test_a_tram_that_is_taken_for_a_wall_is_one_large_vehicle():
    def scene(time_s):
        return [block(16 - 8 * time_s, 6, (20, 2.4, 3.3), label=Label.CONSTRUCTION), *WALLS]

    *_, last = Drive().watch(7, scene)
    assert last.label.tolist() == [Label.LARGE_VEHICLE]
    assert last.size[0, 0] == pytest.approx(20, abs=1.5)
    assert last.velocity[0] == pytest.approx([-8, 0, 0], abs=0.6)


def test_a_fast_person_is_a_rider():
    *_, last = Drive().watch(6, lambda time_s: [*person(5 * time_s, 7), *WALLS])
    assert last.label.tolist() == [Label.RIDER]


def test_a_passed_car_keeps_its_heading_and_its_size_settles():
    seen = Drive(speed=20).watch(12, lambda _: [block(12, 5, (4.8, 1.9, 1.5), yaw=0.2)])
    yaw, length_m = np.array([(each.yaw[0], each.size[0, 0]) for each in seen]).T
    assert np.abs(np.diff(np.unwrap(yaw))).max() < 0.15
    assert np.diff(length_m).min() > -0.1
    assert length_m[-1] == pytest.approx(4.8, abs=0.3)
    assert seen[-1].age_s == pytest.approx([1.1])


def test_a_new_source_of_motion_is_no_velocity():
    drive = Drive(speed=5)
    scene = [block(9, 5, CAR), *WALLS]
    drive.watch(2, lambda _: scene)
    after = [drive.see(time_s, scene, source="new", pose_error_m=0.4 * (time_s == 0.2)) for time_s in (0.2, 0.3, 0.4)]
    assert [each.id.tolist() for each in after] == [[1]] * 3
    assert not np.any([each.velocity for each in after])
    assert after[-1].sigma_m_s < 0.6


def test_an_object_takes_a_users_own_class():
    classes = ClassMap([OwnClass(name="forklift", kind="small_vehicle")])
    assert Drive().see(0, [block(9, 4, CAR, label=32)], classes=classes).label.tolist() == [32]


@pytest.mark.parametrize("seed", range(3))
def test_any_scene_gives_well_formed_objects(seed):
    random = np.random.default_rng(seed)
    starts, velocities = random.uniform(-1, 1, (2, 12, 2)) * [[[20]], [[6]]]
    sizes = random.uniform(0.2, [6, 2.5, 3], (12, 3))
    drive = Drive(speed=random.uniform(0, 10), turn_rate=random.normal(0, 0.3), min_existence=0.0)
    for time_s in np.arange(5) / 10:
        labels = random.choice([3, 4, 5, 6, 7, 8, 11, 18, 20, 21], 12)
        places = starts + velocities * time_s
        things = [block(*at, size, label=label) for at, size, label in zip(places, sizes, labels, strict=True)]
        objects = drive.see(time_s, things)
        assert len(set(objects.id)) == len(objects) > 0
        assert np.isfinite([*objects.centre.T, objects.yaw, objects.sigma_m]).all()
        assert (objects.size > 0).all()
        assert ((objects.existence >= 0) & (objects.existence <= 1) & (objects.confidence <= 1)).all()
        assert (np.isnan(objects.sigma_m_s) == np.isnan(objects.velocity[:, 0])).all()
        assert (objects.of_point[drive.sweep.label == Label.ROAD] == -1).all()
