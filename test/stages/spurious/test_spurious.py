from dataclasses import replace

import numpy as np
import pytest
from clouds import courtyard
from lots import HEIGHT_M, block, cast

from lidar_perception import Label, Pipeline, Settings, Sweep, open_recording
from lidar_perception.stages.obstacles import OBSTACLE
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.spurious import reported_misses

ELEVATIONS_DEG = np.linspace(-15, 15, 32)


@pytest.fixture(scope="module")
def pipeline():
    with Pipeline(Settings(realism={"enabled": False})) as opened:
        yield opened


def clipped(xyz, reach_m):
    range_m = np.linalg.norm(xyz, axis=1, keepdims=True)
    return (xyz * np.minimum(1, reach_m / range_m)).round(3), range_m[:, 0] > reach_m + 0.01


def test_misses_at_the_maximum_range_become_no_returns_and_are_counted(pipeline):
    sweep = cast([block(20, 0, (1, 12, 1.9), label=Label.CONSTRUCTION)])
    xyz, missed = clipped(sweep.xyz, 30)
    result = pipeline.process(replace(sweep, xyz=xyz))
    assert missed.sum() > 5000
    assert np.isnan(result.xyz[missed]).all()
    assert result.removed["max_range"] == pytest.approx(missed.sum(), rel=0.01)
    assert np.mean(result.obstacles.role[(sweep.label == Label.CONSTRUCTION)] == OBSTACLE) > 0.95


@pytest.mark.parametrize("noise_m", [0, 0.01])
@pytest.mark.parametrize("wall_m", [3, 20, 90])
def test_a_round_wall_is_not_the_maximum_range(wall_m, noise_m):
    xyz = courtyard(ELEVATIONS_DEG, np.arange(0, 360, 0.5), wall_m=wall_m).reshape(-1, 3)
    assert len(reported_misses(Sweep(xyz + np.random.default_rng(0).normal(0, noise_m, xyz.shape)))) == 0


def test_a_drivers_range_limit_is_not_taken_for_misses(real_data):
    with open_recording(real_data / "bags/drive") as recording:
        xyz = next(recording.sweeps()).xyz
    for limit_m in (10, 30, 200):
        assert len(reported_misses(Sweep(xyz[np.linalg.norm(xyz, axis=1) < limit_m]))) == 0


def test_mirror_images_under_a_wet_road_are_no_obstacles_and_keep_their_places(pipeline):
    sweep = cast([block(25, 0, (1, 30, 12), label=Label.CONSTRUCTION)])
    x, y, _ = sweep.xyz.T
    in_puddle = (sweep.label == Label.ROAD) & (x > 5) & (x < 7) & (np.abs(y) < 2)
    xyz = sweep.xyz * np.where(in_puddle, 24.5 / x, 1)[:, None].astype(np.float32)
    result = pipeline.process(replace(sweep, xyz=xyz))
    assert result.removed["reflections"] == in_puddle.sum() > 1000
    assert not (result.obstacles.role[in_puddle] == OBSTACLE).any()
    np.testing.assert_array_equal(result.xyz[in_puddle], xyz[in_puddle])
    assert result.scan[len(result.scan) // 2] == pytest.approx(24.5, abs=0.1)


@pytest.mark.parametrize(
    "profile",
    [
        ((-80, 0), (6, 0), (6.01, -1), (9, -1), (9.01, 0), (80, 0)),
        ((-80, 0), (6, 0), (7, -0.6), (9, -0.6), (11, 0), (80, 0)),
        ((-80, 0), (6, 0), (6.01, -1.2), (80, -1.2)),
    ],
    ids=["a trench", "a ditch", "a dock"],
)
def test_what_really_lies_below_the_road_is_no_mirror_image(profile):
    sweep = cast([block(20, 0, (1, 10, 5), bottom=-1.2)], profile)
    assert np.count_nonzero(sweep.xyz[:, 2] < -HEIGHT_M - 0.2) > 100
    assert len(Preprocessor().prepare(sweep).reflections) == 0
