from types import SimpleNamespace
from unittest.mock import patch

import pytest

from lidar_perception import Settings
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.stages.platform import PlatformStage, with_defaults


def settings_after(*sweeps, sensor="VLP-16", **given):
    """The settings after sweeps, each given as the LiDAR's height and its speed."""
    stage = PlatformStage()
    for height_m, speed_m_s in sweeps:
        motion = Motion()
        for stamp_s in (0, 1):
            motion.add_odometry("lidar", stamp_s * 10**9, (speed_m_s * stamp_s, 0, 0, 0, 0, 0, 1), (0,) * 6)
        prepared = SimpleNamespace(
            settings=Settings(**given),
            sweep=SimpleNamespace(frame="lidar", stamp_ns=10**9),
            motion=motion,
            mounting=SimpleNamespace(height_m=height_m, source="tf" if height_m else "assumed"),
            image=SimpleNamespace(sensor=PRESETS[sensor]),
        )
        with patch("lidar_perception.stages.platform.stage.replace", lambda _, settings: settings):
            settings = stage.apply(prepared)
    return settings


@pytest.mark.parametrize(
    ("sweeps", "platform"),
    [
        ([(1.8, 0)], "car"),
        ([(0.6, 1)], "robot"),
        ([(5, 0)], "fixed"),
        ([(0, 0), (0.6, 0)], "robot"),
        ([(1.05, 1), (1.2, 1), (1.05, 1)], "robot"),
        ([(0.6, 1), (0.6, 9), (0.6, 0)], "car"),
        ([(0.6, 0), (1.9, 0), (0.6, 0)], "car"),
    ],
)
def test_auto_goes_by_the_mounting_and_never_back_and_forth(sweeps, platform):
    assert settings_after(*sweeps).platform == platform


def test_a_lidar_in_a_grille_is_a_cars():
    assert settings_after((0.5, 0), sensor="InnovizOne").platform == "car"


def test_only_a_robot_that_is_named_passes_under_what_a_car_would_hit():
    guessed = settings_after((0.6, 0)).obstacles
    named = settings_after((1.8, 9), platform="robot").obstacles
    assert (guessed.max_step_m, guessed.vehicle_height_m) == (0.08, 2.0)
    assert (named.max_step_m, named.vehicle_height_m) == (0.08, 1.5)


def test_what_the_user_sets_holds_even_if_it_is_a_cars_default():
    settings = with_defaults(Settings(obstacles={"max_step_m": 0.18}, map={"cells": 100}), "robot")
    assert (settings.obstacles.max_step_m, settings.map.cells, settings.map.cell_m) == (0.18, 100, 0.1)
