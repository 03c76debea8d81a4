import re
from pathlib import Path

import numpy as np
import pytest
from lots import HEIGHT_M, block, cast, obstacles_in

from lidar_perception import Label
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.stages.obstacles import OBSTACLE

README = Path(__file__).parents[3] / "README.md"


@pytest.mark.parametrize("sensor", PRESETS)
def test_the_readmes_smallest_obstacles_are_found_though_labelled_as_road(sensor):
    (row,) = re.findall(rf"^\| {sensor} \|(.*)", README.read_text(), re.M)
    nearest_m, *sizes_m = map(float, re.findall(r"[\d.]+", row))
    rng = np.random.default_rng(0)
    for farthest_m, height_m, width_m in zip((10, 20, 40), sizes_m[::2], sizes_m[1::2], strict=True):
        bearings = np.radians(np.linspace(-45, 45, 7) + rng.uniform(-1, 1, 7))
        middles_m = rng.uniform(nearest_m, farthest_m, 7) + 0.05
        places = np.c_[np.cos(bearings), np.sin(bearings)] * middles_m[:, None]
        things = [block(*xy, (0.1, width_m, height_m), yaw=yaw) for xy, yaw in zip(places, bearings, strict=True)]
        sweep = cast(things, sensor=sensor)
        blocks = obstacles_in(sweep, Label.ROAD, sensor=sensor).role == OBSTACLE
        for place in places:
            hits = (np.linalg.norm(sweep.xyz[:, :2] - place, axis=1) < 0.5) & (sweep.xyz[:, 2] + HEIGHT_M > 0.18)
            assert hits.sum() >= 3
            assert blocks[hits].mean() > 0.9
