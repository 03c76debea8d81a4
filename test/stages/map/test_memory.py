"""What the map remembers of obstacles, and what makes it let go."""

import numpy as np
import pytest
from drives import Drive, level_motion
from lots import block

from lidar_perception.core.classes import Label
from lidar_perception.stages.map import LETHAL, UNKNOWN

CRATE = block(8.2, 0, (0.4, 0.6, 0.4), label=Label.CONSTRUCTION)


def up_to_the_crate(**settings):
    drive = Drive(**settings)
    for x in np.arange(0, 6.6, 0.5):
        drive.step(x, [CRATE])
    assert not (drive.sweep.label == Label.CONSTRUCTION)[np.abs(drive.sweep.xyz[:, 1]) < 1].any()
    return drive


def test_a_crate_in_the_blind_circle_stays_however_long_the_vehicle_waits():
    drive = up_to_the_crate()
    for _ in range(20):
        drive.step(6.5, [CRATE])
    assert LETHAL in drive.cells((8, 8.4))
    assert drive.scan_ahead() == pytest.approx(1.5, abs=0.2)


def test_a_crate_that_is_taken_away_goes_once_beams_pass_through_its_place():
    drive = up_to_the_crate()
    for x in (6.5, 6.5, 6.5):
        drive.step(x)
    assert LETHAL in drive.cells((8, 8.4))
    for x in np.arange(6, 1, -0.5):
        drive.step(x)
    assert (drive.cells((7.8, 8.6), (-0.5, 0.5)) == 0).all()
    assert np.isinf(drive.scan_ahead())


def test_a_bar_stays_while_it_lies_between_two_beams():
    bar = block(10, 0, (0.05, 4, 0.06), bottom=1.0, label=Label.POLE)
    drive = Drive("VLP-16")
    seen = False
    missed = 0
    for x in np.arange(0, 7, 0.2):
        drive.step(x, [bar])
        is_hit = (drive.sweep.label == Label.POLE).any()
        seen |= is_hit
        missed += seen and not is_hit
        assert not seen or LETHAL in drive.cells((9.8, 10.2))
    assert missed > 8


def test_a_car_that_drives_off_frees_its_cells():
    drive = Drive()
    for y in [0] * 12 + list(np.arange(0.5, 8, 0.5)):
        drive.step(0, [block(9, y, (1.8, 4.2, 1.5))])
    assert (drive.cells((7.5, 10.5), (-2.3, 2.3)) == 0).mean() > 0.98
    assert LETHAL not in drive.cells((7.5, 10.5), (-2.3, 2.3))


def test_a_person_who_walks_into_the_blind_circle_stays_at_their_last_place():
    drive = Drive()
    for x in [*np.arange(5, 1, -0.15), 1, 1, 1]:
        drive.step(0, [block(x, 0, (0.3, 0.4, 0.7), label=Label.PERSON)])
    assert not (drive.sweep.label == Label.PERSON).any()
    assert LETHAL in drive.cells((1, 2.2))
    assert LETHAL not in drive.cells((2.8, 5.2), (-0.4, 0.4))
    assert drive.scan_ahead() < 2.3


def test_an_antenna_paints_no_trail_but_ends_the_scan():
    drive = Drive()
    for x in np.arange(0, 10, 0.7):
        drive.step(x, [block(x + 1.5, 0, (0.08, 0.08, 0.15), bottom=1.2, label=Label.POLE)])
        assert LETHAL not in drive.cells((0, 14), (-1, 1))
        assert drive.scan_ahead() == pytest.approx(1.5, abs=0.1)
    assert UNKNOWN in drive.cells((x + 1.3, x + 1.7))


def test_a_jump_of_the_pose_is_said_and_clears_nothing():
    drive = up_to_the_crate()
    mapped = drive.step(6.5, [CRATE], pose=(36.5, 0, 0, 0, 0, 0, 1))
    assert "has forgotten" in mapped.warnings[0]
    for _ in range(3):
        drive.step(6.5, [CRATE], pose=(36.5, 0, 0, 0, 0, 0, 1))
        assert np.isnan(drive.scan_ahead())
    assert (drive.cells((37.9, 38.5)) == UNKNOWN).all()
    assert not drive.mapped.warnings


def test_a_lost_pose_leaves_a_map_of_one_sweep_and_no_clear_scan():
    drive = up_to_the_crate()
    drive.stamp_ns += 3 * 10**9
    mapped = drive.step(6.5, [CRATE], pose=False)
    assert mapped.map.frame == "lidar"
    assert "pose is lost" in mapped.warnings[0]
    assert np.isnan(drive.scan_ahead())
    assert (drive.cells((1.4, 2)) == UNKNOWN).all()


def test_a_replay_that_starts_again_begins_with_an_empty_map():
    drive = up_to_the_crate()
    drive.stamp_ns -= 50 * 10**9
    drive.mapped = None
    drive.motion = level_motion()
    mapped = drive.step(6.5)
    assert (drive.cells((7.8, 8.6)) == UNKNOWN).all()
    assert "has forgotten" in mapped.warnings[0]


def test_poses_that_drift_are_noticed():
    bearings = np.arange(0, 6.2, 0.35)
    posts = [block(8 * np.cos(turn), 8 * np.sin(turn), (0.4, 0.4, 2), label=Label.POLE) for turn in bearings]
    drive = Drive()
    turns = np.radians(np.arange(12) * 0.8)
    said = [drive.step(0, posts, pose=(0, 0, 0, 0, 0, np.sin(turn / 2), np.cos(turn / 2))).warnings for turn in turns]
    assert any("do not fit the poses" in warning for warnings in said for warning in warnings)


def test_what_was_seen_long_ago_becomes_unknown_and_memory_stays_the_same():
    drive = Drive("HDL-32E", 0.5, map={"cell_m": 0.05, "cells": 600})  # Such cells are kept for 15 m.
    screen = block(5, 4, (12, 0.3, 3), label=Label.CONSTRUCTION)
    drive.step(0.5, [block(5, 8, (1, 1, 1))])
    for x in [1, 2, 3, 2] * 3:
        drive.step(x, [screen])
    assert LETHAL in drive.cells((4.3, 5.7), (7.3, 8.7))
    for x in [1, 2, 3, 2]:
        drive.step(x, [screen])
    assert (drive.cells((4.3, 5.7), (7.3, 8.7)) == UNKNOWN).all()
    assert drive.mapped.map.cells.shape == (600, 600)


def test_two_lidars_feed_one_map():
    drive = Drive()
    things = [block(8, 0, (1, 1, 1)), block(-8, 0, (1, 1, 1))]
    for _ in range(2):
        drive.step(0, things, keep=lambda sweep: sweep.xyz[:, 0] > 0)
        mapped = drive.step(0, things, keep=lambda sweep: sweep.xyz[:, 0] < 0, lidar="/rear")
    assert mapped.lidar == ""
    assert LETHAL in drive.cells((7.3, 7.7))
    assert LETHAL in drive.cells((-7.7, -7.3))
    assert not mapped.moving.any()


def test_far_from_the_origin_the_map_is_the_same():
    maps = []
    for offset in (0, 4_000_000):
        drive = Drive()
        for x in (0, 1, 2, 3):
            drive.step(x, [CRATE], pose=(x + offset, offset, offset / 1000, 0, 0, 0, 1))
        maps.append(drive.mapped.map.cells)
    assert (maps[0] == LETHAL).sum() > 300
    assert (maps[0] != maps[1]).mean() < 1e-3


@pytest.mark.parametrize(("platform", "cost"), [("auto", UNKNOWN), ("fixed", 0)])
def test_a_lidar_that_only_seems_to_stand_calls_nothing_free_that_it_cannot_see(platform, cost):
    drive = Drive(period_s=0.1, platform=platform, odometry={"enabled": True})
    world = [block(0, y, (300, 1, 9), label=Label.CONSTRUCTION) for y in (-9, 9)]
    for _ in range(8):
        drive.step(0, world, pose=False)
    drive.step(0, [*world, block(6, 0, (1, 2, 2))], pose=False)
    assert drive.prepared.placement.assumed_still
    assert (drive.cells((8, 12)) == cost).all()
    assert (drive.cells((-12, -8)) == 0).all()
