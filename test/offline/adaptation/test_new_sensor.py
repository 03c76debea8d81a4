import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from clouds import cloud, courtyard, records, write_bag, xyz_columns
from scipy.spatial.transform import Rotation
from yards import write_yards

from lidar_perception import Label, Pipeline, Settings, Sweep, open_recording
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import pose_values
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.adaptation.new_sensor import streets
from lidar_perception.offline.adaptation.new_sensor.fusion import fused
from lidar_perception.offline.adaptation.new_sensor.static_map import coordinates, static_maps
from lidar_perception.offline.adaptation.new_sensor.stretches import placed
from lidar_perception.offline.adaptation.raster import Raster
from lidar_perception.offline.adaptation.views import views_of
from lidar_perception.offline.simulation.drive import Drive
from lidar_perception.offline.training.segmentation import batches

BEAMS_DEG, HEIGHT_M = np.array([-24, -19, -15, -12, -9, -7, -5, -3, -2, -1, 1, 3.0]), 1.1


def target_yard(wall_m):
    return courtyard(BEAMS_DEG, np.arange(360) + 0.5, HEIGHT_M, wall_m).reshape(-1, 3)


@pytest.fixture
def adapt(command, tmp_path, monkeypatch):
    """From sixteen beams at 1.8 m in a yard of 12 m, to twelve uneven ones at 1.1 m."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batches, "ROWS", 16)
    monkeypatch.setattr(batches, "COLUMNS", 64)
    monkeypatch.setattr(streets, "_STREETS", 1)
    write_yards(tmp_path / "source", (12, 12), wall=Label.POLE)
    clouds = (cloud(records("x:f4 y:f4 z:f4", **xyz_columns(target_yard(wall_m)))) for wall_m in (10, 16))
    write_bag(tmp_path / "target", [("/points", each) for each in clouds])
    return lambda *flags: command("adapt", "source", "--target", "target", "--out", "out", *flags)


def first_sweep(path):
    with open_recording(path) as recording:
        return next(recording.sweeps())


@pytest.mark.slow
def test_from_another_sensors_labels_to_a_bundle(adapt, tmp_path):
    assert adapt("--step", "cast").code == 0
    target = yaml.safe_load((tmp_path / "out/target/target.yaml").read_text())
    np.testing.assert_allclose(target["sensor"]["elevations_deg"], BEAMS_DEG, atol=0.01)
    assert target["height_m"] == pytest.approx(HEIGHT_M, abs=0.02)
    cast = first_sweep(tmp_path / "out/cast")
    ground, wall = (cast.xyz[cast.label == label] for label in (Label.TERRAIN, Label.POLE))
    assert min(len(ground), len(wall)) > 300
    assert np.median(ground[:, 2]) == pytest.approx(-HEIGHT_M, abs=0.05)
    (x, y, _), ones = wall.T, np.ones(len(wall))
    *centre, rest = np.linalg.lstsq(np.c_[2 * x, 2 * y, ones], x * x + y * y, rcond=None)[0]
    assert np.sqrt(rest + np.dot(centre, centre)) == pytest.approx(12, abs=0.2)

    meshed = (tmp_path / "out/mesh/step.json").stat().st_mtime_ns
    assert (done := adapt("--steps", 60, "--rounds", 1)).code == 0, done.err
    assert (tmp_path / "out/mesh/step.json").stat().st_mtime_ns == meshed
    assert len(list(tmp_path.glob("out/cache/run-*/curves.svg"))) == 2
    assert np.mean(first_sweep(tmp_path / "out/label-1/target").label > 0) > 0.2
    xyz = target_yard(13)
    label = Pipeline(Settings(model="out/bundle")).process(Sweep(xyz)).label
    assert np.mean(label == np.where(xyz[:, 2] < 0.01 - HEIGHT_M, Label.TERRAIN, Label.POLE)) > 0.8
    assert "adapt source" in json.loads((tmp_path / "out/bundle/metadata.json").read_text())["command"]
    assert "--overwrite" in adapt("--steps", 61, "--rounds", 1).err


@pytest.mark.slow
def test_a_round_too_unsure_for_pseudo_labels_says_how_to_go_on(adapt, tmp_path):
    refused = adapt("--steps", 1)
    assert refused.code == 2
    assert "more --steps" in refused.err
    assert "--rounds 0" in refused.err
    assert not (tmp_path / "out/label-1").exists()
    assert adapt("--steps", 1, "--rounds", 0).code == 0
    with Pipeline(Settings(model="out/bundle")) as pipeline:
        assert pipeline.process(Sweep(target_yard(13))).label.all()


@pytest.mark.parametrize("method", ["bilinear", "l1"])
def test_a_coarse_source_is_up_sampled_with_its_labels(adapt, tmp_path, method):
    assert (done := adapt("--upsample", method, "--step", "upsample", "--steps", 2)).code == 0, done.err
    denser = first_sweep(tmp_path / "out/upsample/source")
    assert len(np.unique(denser.ring)) == 31
    assert np.mean((denser.label == Label.TERRAIN) == (denser.xyz[:, 2] < -1.7)) > 0.95


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("source --target target --step mash", "Did you mean 'mesh'"),
        ("source --rounds 1", "--target"),
        ("source --target target --camera-model small", "drives alone"),
        ("--target target", "labelled recordings"),
        ("target --target target", "label"),
        ("source --target target --method noise --rounds 1", "without --method"),
    ],
)
def test_mistakes_are_refused_before_any_work(adapt, command, tmp_path, line, words):
    refused = command("adapt", *line.split(), "--out", "out")
    assert refused.code == 2
    assert words in refused.err
    assert not (tmp_path / "out").exists()


def test_without_poses_the_odometry_finds_the_simulated_route():
    drive, times_s = Drive(3), np.arange(5) / 10
    sweeps = [Sweep(drive.scan(PRESETS["VLP-32C"], time_s)[1], stamp_ns=int(time_s * 1e9)) for time_s in times_s]
    true = drive.route.poses(times_s) @ drive.mounting
    found = list(placed(sweeps, Motion()))
    assert {one.stretch for one in found} == {0}
    error = np.linalg.inv(found[-1].sensor_in_stretch) @ np.linalg.inv(true[0]) @ true[-1]
    assert np.linalg.norm(error[:3, 3]) < 0.1 * np.linalg.norm((true[-1] - true[0])[:3, 3])
    assert Rotation.from_matrix(error[:3, :3]).magnitude() < 0.01


def test_poses_that_the_points_contradict_start_a_new_stretch():
    drive = Drive(3)
    motion = Motion()
    sweeps = []
    for number, time_s in enumerate((0.0, 0.1, 5.0)):
        stamp_ns = number * 10**8
        lidar_in_world = drive.route.poses(np.array([number / 10]))[0] @ drive.mounting
        motion.add_transform("odom", "lidar", stamp_ns, pose_values(lidar_in_world))
        sweeps.append(Sweep(drive.scan(PRESETS["VLP-16"], time_s)[1], stamp_ns=stamp_ns, frame_id="lidar"))
    assert [one.stretch for one in placed(sweeps, motion)] == [0, 0, 1]


def test_a_cloud_in_the_vehicles_frame_is_mapped_from_its_sensor():
    sweep, _ = Drive(3).scan(PRESETS["VLP-16"], 0, skew=False)
    lidar_in_base = np.array([1.5, 0, 1.8], np.float32)
    motion = Motion()
    motion.add_transform("base_link", "lidar", None, (*lidar_in_base.tolist(), 0, 0, 0, 1))
    in_base = replace(sweep, xyz=sweep.xyz + lidar_in_base, frame_id="base_link")
    (found,) = static_maps(SimpleNamespace(sweeps=lambda: [in_base], motion=motion))
    assert np.median(found.points["z"][found.points["label"] == Label.ROAD]) == pytest.approx(-1.8, abs=0.15)
    np.testing.assert_allclose(coordinates(found.points, "eye_"), 0, atol=0.01)
    np.testing.assert_allclose(found.stands[0][:3, 3], (0, 0, -1.8), atol=0.15)


def test_the_target_is_seen_without_the_vehicles_roof():
    xyz = courtyard(np.linspace(-25, 6, 32), np.arange(0, 360, 0.5)).reshape(-1, 3)
    to_roof = xyz * (0.25 / np.maximum(-xyz[:, 2:], 1e-6))
    on_roof = (xyz[:, 2] < 0) & (np.abs(to_roof[:, :2]) < (1.2, 0.8)).all(axis=1)
    (view,) = views_of([Sweep(np.where(on_roof[:, None], to_roof, xyz))], Motion(), None)
    assert on_roof.sum() > 1000
    assert view.sweep.valid[on_roof].mean() < 0.05
    assert view.sweep.valid[~on_roof].all()


@pytest.mark.parametrize("seed", range(4))
def test_fusion_moves_whole_points_and_hides_only_farther_ones(seed):
    rng = np.random.default_rng(seed)
    pair = [Raster(rng.uniform(1, 20, (4, 64, 3)), np.full((4, 64), n), np.full((4, 64), n)) for n in (0, 1)]
    both = fused(*pair, rng)
    np.testing.assert_array_equal(both.xyz, np.where(both.label[..., None], pair[1].xyz, pair[0].xyz))
    np.testing.assert_array_equal(both.intensity, both.label)
    guest = both.label != round(both.label.mean())
    assert guest.any()
    np.testing.assert_array_equal(both.range_m[guest], np.minimum(pair[0].range_m, pair[1].range_m)[guest])
