"""Turns that come in parts, judged by the geometry of a yard through which the LiDAR drives."""

import numpy as np
import pytest

from lidar_perception import Pipeline, Settings, Sweep, open_recording
from lidar_perception.core.motion import Motion

SPEED_M_S = 10.0
HEIGHT_M = 1.8
WALLS = np.array([[-14.0, -9.0], [18.0, 11.0]])
ELEVATIONS = np.radians(np.linspace(-25, 3, 32))


def lidar_at(time_s):
    return np.array([SPEED_M_S * time_s, 0.0])


def part(number, width_deg, walls=WALLS):
    """A snapshot of the next stretch of a LiDAR that turns ten times a second."""
    time_s = (number + 1) * width_deg / 3600
    azimuth = -np.radians(number * width_deg + np.arange(0.2, width_deg, 0.4))[:, None]
    flat = np.stack([np.cos(azimuth), np.sin(azimuth)], -1)
    to_wall = ((np.where(flat > 0, walls[1], walls[0]) - lidar_at(time_s)) / flat).min(axis=-1)
    distance = np.minimum(to_wall, HEIGHT_M / np.maximum(-np.tan(ELEVATIONS), 1e-9))
    xyz = np.dstack([flat * distance[..., None], distance * np.tan(ELEVATIONS)])
    xyz[distance > 90] = np.nan
    ring = np.tile(np.arange(32), len(azimuth))
    return Sweep(xyz.reshape(-1, 3), ring=ring, stamp_ns=round(time_s * 1e9))


def results(sweeps, *, with_poses=True):
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (0, 0, HEIGHT_M, 0, 0, 0, 1))
    for step in range(-5, 60) if with_poses else ():
        motion.add_transform("odom", "base_link", step * 10**7, (*lidar_at(step / 100), 0, 0, 0, 0, 1))
    settings = Settings(realism={"enabled": False}, odometry={"enabled": False}, map={"enabled": False})
    with Pipeline(settings) as pipeline:
        return [pipeline.process(sweep, motion) for sweep in sweeps]


def cells(result, value):
    """The middles of the grid's cells with this value, about the LiDAR."""
    grid = result.grid
    return (np.argwhere(grid.cells == value)[:, ::-1] + 0.5) * grid.cell_m + grid.corner[:2]


def within_walls_m(result, places):
    in_yard = places + lidar_at(result.sweep.stamp_ns * 1e-9)
    return np.minimum(in_yard - WALLS[0], WALLS[1] - in_yard).min(axis=1)


def free_twelfths(result):
    """Which twelfths of the circle, clockwise from straight ahead, are free at about 7 m."""
    x, y = cells(result, 0).T
    is_near = np.abs(np.hypot(x, y) - 7) < 1
    counts = np.bincount((np.degrees(-np.arctan2(y, x)[is_near]) % 360 // 30).astype(int), minlength=12)
    return np.flatnonzero(counts > 80).tolist()


@pytest.mark.parametrize("width_deg", [60, 144, 180, 250])
def test_scan_and_grid_cover_the_circle_where_the_walls_are_now(width_deg):
    sweeps = [part(number, width_deg) for number in range(500 // width_deg + 1)]
    result = results(sweeps)[-1]
    assert len(result.label) == len(result.objects.of_point) == len(sweeps[-1])
    angles = np.linspace(-np.pi, np.pi, len(result.scan), endpoint=False)
    hit = np.isfinite(result.scan)
    assert hit.mean() > 0.95
    assert not np.isinf(result.scan).any()
    ends = result.scan[hit, None] * np.c_[np.cos(angles), np.sin(angles)][hit]
    assert np.abs(within_walls_m(result, ends)).max() < 0.2
    assert np.abs(within_walls_m(result, cells(result, 100))).max() < 0.2
    assert within_walls_m(result, cells(result, 0)).min() > -0.1
    assert free_twelfths(result) == list(range(12))


def test_open_ground_is_clear_all_round():
    result = results([part(number, 120, WALLS * 100) for number in range(4)])[-1]
    assert np.isinf(result.scan).mean() > 0.85


def test_a_part_that_stays_away_becomes_unknown():
    result = results([part(number, 120) for number in (0, 1, 2, 3, 5, 6)])[-1]
    assert free_twelfths(result) == [0, 1, 2, 3, 8, 9, 10, 11]
    assert np.isnan(result.scan[:90]).all()


def test_parts_that_cannot_be_placed_keep_their_obstacles_and_free_nothing():
    result = results([part(number, 120) for number in range(3)], with_poses=False)[-1]
    assert free_twelfths(result) == [8, 9, 10, 11]
    assert np.isfinite(result.scan).mean() > 0.95
    assert any("parts of a turn" in warning for warning in result.warnings)


def test_a_fixed_field_of_view_is_never_joined():
    for result in results([part(number, 120) for number in (0, 3, 6)]):
        assert (result.circle.earlier, result.circle.to_track) == ((), result.circle.newest)


def test_real_half_turns_have_the_objects_of_whole_ones(real_data):
    found = {"whole": [], "halves": []}
    for name, objects in found.items():
        settings = Settings(realism={"enabled": False})
        with open_recording(real_data / "bags/kitti_07_skewed") as recording, Pipeline(settings) as pipeline:
            for sweep, _ in zip(recording.sweeps(), range(6), strict=False):
                halves = [(sweep.time_s < -0.05, 0.05), (sweep.time_s >= -0.05, 0.0)]
                for chosen, early_s in halves if name == "halves" else [(slice(None), 0.0)]:
                    columns = {"ring": sweep.ring[chosen], "time_s": sweep.time_s[chosen] + early_s}
                    about = {"stamp_ns": sweep.stamp_ns - round(early_s * 1e9), "frame_id": sweep.frame_id}
                    cloud = Sweep(sweep.xyz[chosen], sweep.intensity[chosen], **columns, **about)
                    objects.append(pipeline.process(cloud, recording.motion).objects)
    whole = found["whole"][-1]
    cars = whole.centre[(whole.label == 5) & (np.linalg.norm(whole.centre, axis=1) < 25)]
    before, last = found["halves"][-2:]
    assert len(cars) >= 5
    assert np.mean(np.linalg.norm(cars[:, None] - last.centre, axis=2).min(axis=1) < 1) > 0.8
    assert np.isin(last.id, before.id).mean() > 0.8
    assert (before.of_point >= 0).any()
    assert (last.of_point >= 0).any()
