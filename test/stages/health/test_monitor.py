import json
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from lidar_perception import Pipeline, Settings, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import HealthSettings
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.simulation.faults import FaultInjector, InjectedFault
from lidar_perception.stages.health.faults import sector_faults
from lidar_perception.stages.health.limits import calibrate
from lidar_perception.stages.health.monitor import HealthMonitor
from lidar_perception.stages.health.readings import SECTORS, take_readings
from lidar_perception.stages.range_image import RangeImageBuilder

RAISES = {"noise": "noise", "spray": "spray", "fog": "spray", "blockage": "blockage", "dead_beams": "dead_beams"}


@cache
def simulated(sensor="VLP-16"):
    return list(simulate_sweeps(PRESETS[sensor], 14, seed=1))


def recorded(path, start=0, stop=None):
    with open_recording(path) as recording:
        return list(islice(recording.sweeps(), start, stop))


def faulty(sweeps, kind, start=0, stop=None, **keys):
    inject = FaultInjector(InjectedFault(kind=kind, **keys))
    return [inject(sweep) if sweep in sweeps[start:stop] else sweep for sweep in sweeps]


def found(sweeps, **settings):
    """For each sweep, the kinds and sectors of its faults."""
    settings = HealthSettings(**settings)
    range_images = RangeImageBuilder()
    monitor = HealthMonitor(settings)
    states = (monitor.observe(sweep.stamp_ns, *range_images.build(sweep, None), settings) for sweep in sweeps)
    return [[(fault.kind, fault.sector_deg) for fault in health.faults] for health in states]


def azimuths(xyz):
    return np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0]))


def behind_a_cab(sweeps):
    return faulty(sweeps, "blockage", sector_deg=(150, -150))


@pytest.mark.parametrize("kind", RAISES)
@pytest.mark.parametrize("source", ["VLP-32C", "InnovizTwo", "drive"])
def test_each_fault_is_raised_within_half_a_second_with_its_sector(source, kind, request):
    clean = (
        recorded(request.getfixturevalue("real_data") / "bags/drive", 0, 8) if source == "drive" else simulated(source)
    )
    states = found(faulty(clean[:8], kind, 2, sector_deg=(-20, 25)))
    assert not any(states[:5])
    assert states[7] == [(RAISES[kind], (-180, 180) if kind == "dead_beams" else (-20, 25))]


@pytest.mark.parametrize("name", ["drive", "kitti_08", "kitti_01_skewed", "hdl32e_labelled"])
def test_clean_real_drives_raise_nothing(real_data, name):
    assert not any(found(recorded(real_data / "bags" / name)))


def test_a_passing_fault_is_not_raised_and_a_past_one_clears():
    assert not any(found(faulty(simulated(), "noise", 2, 5)))
    assert [bool(state) for state in found(faulty(simulated(), "blockage", 1, 7, sector_deg=(0, 30)))] == [
        *[False] * 5,
        *[True] * 6,
        *[False] * 3,
    ]


def test_sky_and_a_bonnet_are_no_faults_but_dirt_is():
    def in_the_open(sweep):
        below_the_bonnet = (sweep.xyz[:, 2] < -0.2 * np.hypot(*sweep.xyz[:, :2].T)) & (np.abs(azimuths(sweep.xyz)) < 30)
        return replace(sweep, xyz=np.where(((sweep.xyz[:, 2] > -1) | below_the_bonnet)[:, None], np.nan, sweep.xyz))

    sweeps = list(map(in_the_open, simulated()))
    assert not any(found(sweeps))
    assert found(faulty(sweeps, "blockage", 3, strength=0.8, sector_deg=(90, 120)))[-1] == [("blockage", (90, 120))]


def test_the_sector_is_in_the_clouds_frame_when_the_sensor_hangs_upside_down():
    hanging = [replace(sweep, xyz=sweep.xyz * np.float32([1, -1, -1])) for sweep in simulated()[:6]]
    assert found(faulty(hanging, "blockage", sector_deg=(40, 70)))[-1] == [("blockage", (40, 70))]


def test_calibration_tells_the_body_from_a_new_blockage(tmp_path):
    sweeps = behind_a_cab(simulated())
    path = tmp_path / "health.json"
    assert found(sweeps)[-1] == [("blockage", (150, -150))]
    views = (RangeImageBuilder().build(sweep, None) for sweep in sweeps)
    path.write_text(
        calibrate((image.sensor.name, take_readings(image, mounting)) for image, mounting in views).model_dump_json()
    )
    elsewhere = behind_a_cab(list(simulate_sweeps(PRESETS["VLP-16"], 6, seed=3)))
    assert not any(found(elsewhere, calibration=str(path)))
    dirty = faulty(elsewhere, "blockage", strength=0.8, sector_deg=(0, 20))
    assert found(dirty, calibration=str(path))[-1] == [("blockage", (0, 20))]
    other = Pipeline(Settings(health={"calibration": str(path)})).process(simulated("InnovizTwo")[0])
    assert "is for VLP-16, not InnovizTwo" in other.health.warning


@pytest.mark.parametrize("seed", range(5))
def test_named_sectors_cover_exactly_the_faulty_ones(seed):
    flags = np.random.default_rng(seed).random(SECTORS) < 0.7
    middles = np.arange(-177.5, 180, 5)
    covers = [
        InjectedFault(kind="noise", sector_deg=each.sector_deg).covers(middles)
        for each in sector_faults("noise", flags)
    ]
    np.testing.assert_array_equal(np.sum(covers, axis=0), flags)


def test_the_commands_inject_calibrate_and_report(command, tmp_path):
    clean = tmp_path / "clean"
    out = tmp_path / "faulty"
    write_drive(clean, sensor=PRESETS["VLP-16"], sweeps=11, seed=1)
    assert command("health", "calibrate", clean, "--out", tmp_path / "health.json").code == 0
    assert "exists already" in command("health", "calibrate", clean, "--out", tmp_path / "health.json").err
    inject = "health", "inject", clean, "--out", out, "--sector-deg", 170, -160, "--fault"
    assert "'noise', 'spray'" in command(*inject, "rain").err
    assert "before the fault begins" in command(*inject, "noise", "--after-s", 9).err
    assert command(*inject, "noise", "--after-s", 0.3).code == 0
    (tmp_path / "settings.json").write_text(json.dumps({"health": {"calibration": str(tmp_path / "health.json")}}))
    assert command("run", out, "--out", tmp_path / "result", "--config", tmp_path / "settings.json").code == 0
    summary = json.loads((tmp_path / "result/summary.json").read_text())
    assert [(each["kind"], each["sector_deg"], each["first_sweep"]) for each in summary["faults"]] == [
        ("noise", [170, -160], 7)
    ]
    assert summary["deskew"] == {"odometry": 11}
    write_drive(tmp_path / "short", sensor=PRESETS["VLP-16"], sweeps=2, seed=2)
    assert "needs 10 sweeps" in command("health", "calibrate", tmp_path / "short", "--out", tmp_path / "other.json").err


def test_the_anomaly_finds_a_noisy_sector_in_real_validation_sweeps(real_data):
    pipeline = Pipeline()
    inside = []
    outside = []
    sweeps = recorded(real_data / "semantickitti/sequences/08") + recorded(real_data / "bags/hdl32e_labelled", 30, 40)
    for sweep, start in zip(sweeps, np.random.default_rng(0).uniform(-180, 180, len(sweeps)), strict=True):
        fault = InjectedFault(kind="noise", sector_deg=(start, start + 45))
        regions = pipeline.process(replace(FaultInjector(fault)(sweep), stamp_ns=0)).realism
        covered = fault.covers(azimuths(regions.centres))
        inside.extend(regions.anomaly[covered])
        outside.extend(regions.anomaly[~covered])
    auroc = mannwhitneyu(inside, outside).statistic / len(inside) / len(outside)
    print(f"AUROC {auroc:.3f}")
    assert auroc >= 0.95


def test_the_anomaly_is_low_and_steady_on_a_clean_drive(real_data):
    pipeline = Pipeline()
    directions = np.arange(-180, 180, 5)
    regions = [pipeline.process(sweep).realism for sweep in recorded(real_data / "bags/drive", 0, 12)]
    scores = np.array([np.interp(directions, azimuths(each.centres), each.anomaly, period=360) for each in regions])
    print(f"mean {scores.mean():.3f}, highest {scores.max():.3f}, step {np.abs(np.diff(scores, axis=0)).mean():.3f}")
    assert scores.max() < 0.5
    assert np.abs(np.diff(scores, axis=0)).mean() < 0.02


def test_a_pause_does_not_make_a_covered_sensor_normal():
    sweeps = faulty(simulated(), "blockage", 3, sector_deg=(-100, 100))
    paused = [replace(each, stamp_ns=each.stamp_ns + 60 * 10**9 * (n >= 5)) for n, each in enumerate(sweeps)]
    assert found(paused)[-1] == found(sweeps)[-1] != []
