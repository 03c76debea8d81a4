from dataclasses import replace

import numpy as np
import pytest
from clouds import courtyard
from hypothesis import example, given
from hypothesis import strategies as st
from pydantic import ValidationError

from lidar_perception.core.motion import Motion
from lidar_perception.core.settings import BodySettings, Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.stages.body import BodyFinder
from lidar_perception.stages.range_image import RangeImageBuilder

YARD = courtyard(np.linspace(-30, 10, 32), np.arange(0, 360, 0.5)).reshape(-1, 3)
ROOF = (-2.2, -0.9, -1.5), (2.2, 0.9, -0.45)
SHORT_ROOF = (-1.4, -0.85, -1.5), (1.0, 0.85, -0.45)
BONNET = (0.8, -0.8, -1.5), (2.4, 0.8, -0.85)
MAST = (-1.6, -0.1, -0.5), (-1.5, 0.1, 0.6)


def with_boxes(xyz, *boxes):
    """The points after boxes were put in the rays' way, and the box that each one hit, or -1."""
    share, hit = np.ones(len(xyz)), np.full(len(xyz), -1)
    for n, corners in enumerate(boxes):
        crossings = np.array(corners)[:, None] / np.where(xyz == 0, 1e-9, xyz)
        enters, leaves = crossings.min(axis=0).max(axis=1), crossings.max(axis=0).min(axis=1)
        nearer = (enters > 0) & (enters < leaves) & (enters < share)
        share[nearer], hit[nearer] = enters[nearer], n
    return xyz * share[:, None], hit


def person(x, y, height_m=1.75):
    return (x - 0.17, y - 0.17, -1.8), (x + 0.17, y + 0.17, height_m - 1.8)


def body_of(sweep, finder=None, motion=None, pose=None, base_frame="base_link", **body):
    settings = Settings(base_frame=base_frame, body=body)
    return (finder or BodyFinder()).find(sweep, [np.eye(4) if pose is None else pose], motion, settings)


def removed(body):
    return np.isin(np.arange(len(body.sweep)), body.index)


def found(sweep, **options):
    return removed(body_of(sweep, **options))


def drive(xyz, speed_m_s, sweeps=10, **body):
    finder = BodyFinder()
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (1, 0, 1.8, 0, 0, 0, 1))
    for n in range(-1, sweeps + 2):
        motion.add_odometry("base_link", (n + 10) * 10**8, (speed_m_s * n / 10, 0, 0, 0, 0, 0, 1), (0,) * 6)
    return [body_of(Sweep(xyz, stamp_ns=(n + 10) * 10**8), finder, motion, **body) for n in range(sweeps)]


def test_a_roof_is_found_in_one_sweep_and_in_any_frame():
    xyz, hit = with_boxes(YARD, ROOF)
    pose = np.array([[0, -1, 0, 50], [1, 0, 0, 20], [0, 0, 1, 1.8], [0, 0, 0, 1.0]])
    np.testing.assert_array_equal(found(Sweep(xyz)), hit == 0)
    np.testing.assert_array_equal(found(Sweep(xyz @ pose[:3, :3].T + pose[:3, 3]), pose=pose), hit == 0)


def test_the_body_leaves_the_range_image_and_keeps_its_coordinates():
    xyz, hit = with_boxes(YARD, ROOF)
    body = body_of(sweep := Sweep(xyz))
    np.testing.assert_array_equal(RangeImageBuilder().build(body.rest, None)[0].pixel < 0, hit == 0)
    np.testing.assert_array_equal(body.put_back(body.rest.xyz), sweep.xyz)


@example(0, 1.5, 1.2, True)  # A child who is lower than the roof.
@example(0, 1.15, 1.5, True)
@given(st.floats(-2.5, 2.5), st.floats(1.15, 2), st.floats(1.45, 2), st.booleans())
def test_people_on_both_sides_of_a_parked_vehicle_are_not_its_body(x, y, height_m, roof_in_view):
    xyz, hit = with_boxes(YARD, person(x, y, height_m), person(-x, -y, height_m), *[ROOF] * roof_in_view)
    body = removed(drive(xyz, 0, sweeps=2)[-1])
    assert not body[hit < 2].any()
    assert body[hit == 2].sum() >= 0.9 * (hit == 2).sum()


def test_a_bonnet_goes_with_its_roof():
    xyz, hit = with_boxes(YARD, SHORT_ROOF, BONNET)
    assert (hit == 1).sum() > 30
    np.testing.assert_array_equal(found(Sweep(xyz)), hit >= 0)


@pytest.mark.parametrize(
    "thing",
    [((2.0, -0.2, -1.8), (2.4, 0.2, -0.85)), ((2.0, -0.85, -1.5), (4.0, 0.85, -0.85))],
    ids=["a bin", "the boot of a car"],
)
def test_what_only_lies_where_a_bonnet_would_is_not_one(thing):
    xyz, hit = with_boxes(YARD, SHORT_ROOF, thing)
    assert (hit == 1).sum() > 10
    np.testing.assert_array_equal(found(Sweep(xyz)), hit == 0)


@given(st.floats(0.5, 1.4), st.floats(0.5, 1.4), st.floats(-0.6, -0.1))
def test_vehicles_on_both_sides_are_no_roof(left_m, right_m, top_z):
    beside = ((-4, left_m, -1.5), (4, left_m + 1.8, top_z)), ((-4, -right_m - 1.8, -1.5), (4, -right_m, top_z))
    assert not found(Sweep(with_boxes(YARD, *beside)[0])).any()


@pytest.mark.parametrize(
    ("thing", "place"),
    [
        (person(2.6, 0), "ahead"),
        (((-0.9, 1.25, -1.8), (0.9, 1.35, -0.1)), "to the left"),
        (((2.3, -1.25, -1.3), (10, 1.25, 1.7)), "ahead"),
        (((-9, -1.2, -1.3), (-3.5, 1.2, 0.5)), "behind"),
    ],
    ids=["a person in step", "a cyclist", "a lorry in a queue", "a trailer"],
)
def test_what_keeps_pace_stays_and_is_named(thing, place):
    xyz, hit = with_boxes(YARD, thing)
    bodies = drive(xyz, 10)
    assert not any(len(body.index) for body in bodies)
    assert bodies[0].proposal is None
    assert f"m {place})" in bodies[-1].proposal.message
    assert (hit[bodies[-1].travelling] == 0).all()


def test_neither_a_wall_nor_a_standstill_travels_along():
    assert drive(with_boxes(YARD, ((-15, 1.22, -1.8), (15, 1.4, 0.5)))[0], 10)[-1].proposal is None
    assert drive(with_boxes(YARD, person(2, 0))[0], 0, sweeps=30)[-1].proposal is None


def test_the_proposed_boxes_remove_the_roof_and_the_mast_and_nothing_else():
    xyz, hit = with_boxes(YARD, SHORT_ROOF, MAST, person(0, 2.5))
    box = drive(xyz, 10)[-1].proposal.box
    pasted = drive(xyz, 10, box=box)[-1]
    np.testing.assert_array_equal(removed(pasted), (hit == 0) | (hit == 1))
    assert pasted.proposal is None


@pytest.mark.parametrize("lowest_z", [-0.9, 0.5], ids=["walls that pass for ground", "no ground"])
def test_a_sweep_without_ground_does_not_lose_the_roof(lowest_z):
    xyz, hit = with_boxes(YARD, SHORT_ROOF, BONNET)
    groundless = np.where(((hit >= 0) | (xyz[:, 2] > lowest_z))[:, None], xyz, np.nan)
    finder = BodyFinder()
    for number in range(24):
        np.testing.assert_array_equal(found(Sweep(groundless if number == 20 else xyz), finder=finder), hit >= 0)


def test_a_box_is_not_applied_in_a_frame_that_it_was_not_given_in():
    xyz, hit = with_boxes(YARD, ROOF, person(3.2, 0))
    box = "-1, 4, -1, 1, -1, 2"
    without_tf = body_of(Sweep(xyz), box=box)
    np.testing.assert_array_equal(removed(without_tf), hit == 0)
    assert "set base_frame to lidar" in without_tf.warning
    as_advised = body_of(Sweep(xyz), base_frame="lidar", box=box)
    assert removed(as_advised)[hit == 1].any()
    assert not as_advised.warning


@pytest.mark.parametrize(
    "boxes", [[[0, 1] * 3, [2, 3] * 3], "0 1 0 1 0 1; 2 3 2 3 2 3", "[[0,1,0,1,0,1],[2,3,2,3,2,3]]"]
)
def test_several_boxes_may_be_given(boxes):
    assert BodySettings(box=boxes).box == "0, 1, 0, 1, 0, 1; 2, 3, 2, 3, 2, 3"


def test_a_box_in_the_base_frame_replaces_the_search_and_a_minimum_range_adds_to_it():
    (xyz, hit), motion = with_boxes(YARD, ROOF), Motion()
    motion.add_transform("base_link", "lidar", None, (1, 0, 1.8, 0, 0, 0, 1))
    front = found(Sweep(xyz), motion=motion, box="1.001, 4, -1, 1, 1, 2")
    np.testing.assert_array_equal(front, (hit == 0) & (xyz[:, 0] > 0.001))
    np.testing.assert_array_equal(found(Sweep(xyz), min_range_m=5), np.linalg.norm(xyz, axis=1) < 5)
    assert not found(Sweep(xyz), detect=False).any()


@pytest.mark.parametrize("box", [[-1, 4, 0, 1, 0, 2], "-1 4 0 1 0 2", "[\N{MINUS SIGN}1,4,0,1,0,2]"])
def test_a_box_may_be_written_as_people_do(box):
    assert BodySettings(box=box).box == "-1, 4, 0, 1, 0, 2"


@pytest.mark.parametrize(
    "box", ["1, 2", "1, 0, 0, 1, 0, 1", "a, b, c, d, e, f", "0, nan, 0, 1, 0, 1", [[0, 1] * 3, [0, 1]]]
)
def test_a_bad_box_is_refused(box):
    with pytest.raises(ValidationError):
        BodySettings(box=box)


def test_an_empty_cloud_has_no_body():
    assert not found(Sweep(np.empty((0, 3))), min_range_m=1).any()


@pytest.mark.parametrize("place", [(1.1, 0), (-1.1, -0.8), (1.1, 1.5), (0, 2.6), (0.2, -1.9)])
def test_a_real_car_is_found_and_a_person_beside_it_is_not(real_data, place):
    with open_recording(real_data / "users_files/nuscenes_with_own_body.pcd.bin") as recording:
        (sweep,) = recording.sweeps()
    xyz, hit = with_boxes(sweep.xyz, person(*place))
    car, body = (np.hypot(*xyz.T[:2]) < 2) & (hit < 0), found(replace(sweep, xyz=xyz))
    assert (hit == 0).sum() > 100
    assert not body[~car].any()
    assert body[car].mean() > 0.98


def test_cars_on_both_sides_in_a_real_sweep_are_no_roof(real_data):
    with open_recording(real_data / "semantickitti/sequences/07") as recording:
        sweep = next(recording.sweeps())
    cars = ((-2.2, 1.2, -1.5), (2.2, 3, -0.3)), ((-2.2, -3, -1.5), (2.2, -1.2, -0.3))
    xyz, hit = with_boxes(sweep.xyz, *cars)
    assert (hit >= 0).sum() > 10_000
    assert not found(replace(sweep, xyz=xyz)).any()


def test_a_real_curved_roof_is_found_in_every_sweep(real_data):
    finder = BodyFinder()
    with open_recording(real_data / "bags/hdl32e_boxes") as recording:
        assert min(len(body_of(sweep, finder).index) for sweep in recording.sweeps()) > 6000
