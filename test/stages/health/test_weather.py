from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from lots import block, cast
from scipy.spatial import KDTree
from scipy.stats import mannwhitneyu

from lidar_perception import Label, Pipeline, Sweep, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import HealthSettings
from lidar_perception.offline.simulation.faults import FaultInjector, InjectedFault
from lidar_perception.stages.health.monitor import HealthMonitor
from lidar_perception.stages.obstacles import OBSTACLE
from lidar_perception.stages.range_image import RangeImageBuilder

FALLING_SNOW = 110  # WADS's id.


@pytest.fixture(scope="module")
def lot():
    """A thin post, a child and a low box, all as dark as flakes."""
    sizes = {(10, 0): (0.04, 0.04, 0.8), (0, 12): (0.25, 0.25, 1.0), (-6, 0): (0.3, 0.3, 0.25)}
    sweep = cast([block(*place, size, label=Label.PERSON) for place, size in sizes.items()])
    return replace(sweep, intensity=np.where(sweep.label == Label.ROAD, 20, 0))


def observed(sweeps, **settings):
    settings, range_images = HealthSettings(**settings), RangeImageBuilder(PRESETS["HDL-64E"])
    monitor = HealthMonitor(settings)
    return [
        monitor.observe(number * 10**8, *range_images.build(sweep, None), settings, sweep.intensity)
        for number, sweep in enumerate(sweeps)
    ]


def names_snow(health):
    return any(fault.kind == "snowfall" for fault in health.faults)


def with_fault(sweep, kind, **keys):
    faulty = FaultInjector(InjectedFault(kind=kind, **keys))(sweep)
    return faulty, np.isfinite(faulty.xyz[:, 0]) & (faulty.xyz != sweep.xyz).any(axis=1)


@pytest.mark.parametrize("kind", ["snow", "spray"])
def test_echoes_from_the_air_are_found_and_small_dark_things_are_not(lot, kind):
    sweep, false = with_fault(lot, kind)
    (health,) = observed([sweep])
    assert health.airborne[false & (sweep.xyz[:, 2] > -1.4)].mean() > 0.95
    for x, y in ((10, 0), (0, 12), (-6, 0)):
        thing = (sweep.label == Label.PERSON) & (np.hypot(sweep.xyz[:, 0] - x, sweep.xyz[:, 1] - y) < 1)
        assert health.airborne[thing].mean() < 0.1
    assert names_snow(health) == (kind == "snow")


@pytest.mark.parametrize("count", [0, 1, 50])
def test_hardly_any_points_are_no_weather(count):
    xyz = np.random.default_rng(0).normal(0, 5, (count, 3))
    for sweep in (Sweep(xyz, np.zeros(count)), Sweep(xyz * np.nan)):
        assert not names_snow(observed([sweep])[0])


def test_only_a_wet_sector_is_searched(lot):
    assert observed([lot])[0].airborne is None
    sweep, false = with_fault(lot, "snow", strength=0.2, sector_deg=(30, 80))
    (health,) = observed([sweep])
    assert health.airborne[false].mean() > 0.9
    assert not health.airborne[(sweep.xyz[:, 1] < 0) | (sweep.xyz[:, 0] < 0)].any()
    assert not names_snow(health)


def test_snowfall_begins_and_ends_after_the_hold_and_needs_intensity(lot):
    snowy = with_fault(lot, "snow")[0]
    named = list(map(names_snow, observed([lot, *[snowy] * 3, *[lot] * 3], hold_s=0.2)))
    assert named == [False, False, False, True, True, True, False]
    assert not names_snow(observed([snowy], sensitivity=0)[0])
    (blind,) = observed([replace(snowy, intensity=None)])
    assert (names_snow(blind), blind.airborne.any()) == (False, True)


def test_simulated_snow_on_a_real_street_leaves_what_stands_there(real_data):
    with open_recording(real_data / "semantickitti/sequences/07") as recording, Pipeline() as pipeline:
        sweep, flakes = with_fault(*islice(recording.sweeps(), 1), "snow")
        blocks = pipeline.process(sweep).obstacles.role == OBSTACLE
    assert blocks[flakes].mean() < 0.05
    assert blocks[np.isin(sweep.label, (Label.PERSON, Label.SMALL_VEHICLE, Label.POLE))].mean() > 0.9


def test_real_snowfall(real_data):
    folder = real_data / "snow/sequences/00"
    flakes = np.fromfile(next(folder.glob("labels/*.label")), "<u4") & 0xFFFF == FALLING_SNOW
    with open_recording(folder) as recording, Pipeline() as pipeline:
        result = pipeline.process(next(recording.sweeps()))
    valid, regions = result.sweep.valid, result.realism
    xyz, flakes, blocks = result.xyz[valid], flakes[valid], result.obstacles.role[valid] == OBSTACLE
    anomaly = regions.anomaly[KDTree(regions.centres).query(xyz)[1]]
    auroc = mannwhitneyu(anomaly[flakes], anomaly[~flakes]).statistic / flakes.sum() / (~flakes).sum()
    print(f"AUROC {auroc:.3f}; {blocks[flakes].mean():.1%} of the flakes are obstacles")
    assert names_snow(result.health)
    assert auroc >= 0.89
    assert blocks[flakes].mean() < 0.05
    assert result.health.airborne[valid][~flakes].mean() < 0.02


@pytest.mark.parametrize("size", [(0.25, 0.28, 0.9), (0.04, 3, 0.04)], ids=["a child", "a chain"])
def test_what_is_as_dark_as_the_flakes_of_a_real_snowfall_stays(real_data, size):
    with open_recording(real_data / "snow/sequences/00") as recording:
        real = next(recording.sweeps())
    with Pipeline() as pipeline:
        for number, bearing in enumerate(np.radians([45, 225, 285])):
            top = np.array([4 * np.cos(bearing), 4 * np.sin(bearing), -0.95])
            lower = top - np.multiply(size, (0.5, 0.5, 1))
            crossings = np.array([lower, lower + size])[:, None] / np.where(real.xyz == 0, 1e-9, real.xyz)
            enters = crossings.min(axis=0).max(axis=1)
            hit = (enters > 0) & (enters < 1) & (enters < crossings.max(axis=0).min(axis=1))
            xyz = real.xyz * np.where(hit, enters, 1)[:, None]
            result = pipeline.process(Sweep(xyz, real.intensity * ~hit, stamp_ns=number * 10**10))
            assert hit.sum() > 5
            assert result.removed["weather"] > 10_000
            assert np.mean(result.obstacles.role[hit] == OBSTACLE) > 0.9
