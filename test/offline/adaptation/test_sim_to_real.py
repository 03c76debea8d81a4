import numpy as np
import pytest
import torch
from clouds import courtyard, small_cloud, write_bag
from scipy import stats

from lidar_perception import Label, Sweep, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.io.altered_copy import sweep_records
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message
from lidar_perception.offline.adaptation.raster import unit_vectors
from lidar_perception.offline.adaptation.sim_to_real.fitting import Style, negative_log_likelihood
from lidar_perception.offline.adaptation.sim_to_real.methods import with_style
from lidar_perception.offline.adaptation.sim_to_real.networks import Expected
from lidar_perception.offline.adaptation.sim_to_real.objects import find_objects
from lidar_perception.offline.adaptation.sim_to_real.patches import matched_patches
from lidar_perception.offline.adaptation.sim_to_real.structure import structure_of
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.stages.range_image.projection import Projector


@pytest.fixture(scope="module")
def street():
    return next(simulate_sweeps(PRESETS["VLP-16"], 1, seed=1, range_noise_m=0, dropouts=False))


@pytest.fixture
def adapted(command, street, tmp_path):
    with BagWriter(tmp_path / "street") as bag:
        bag.write("/points", 0, cloud_message(sweep_records(street), 1, "lidar"))

    def call(*flags):
        outcome = command("adapt", tmp_path / "street", "--out", tmp_path / "out", "--method", *flags)
        assert outcome.code == 0, outcome.err
        with open_recording(tmp_path / "out/street") as recording:
            return next(recording.sweeps())

    return call


def test_noise_moves_points_along_their_beams(adapted, street):
    noisy = adapted("noise", "--strength", 0.03)
    before, after = street.xyz[street.valid], noisy.xyz[street.valid]
    assert np.std(np.linalg.norm(after, axis=1) - np.linalg.norm(before, axis=1)) == pytest.approx(0.03, rel=0.05)
    assert np.abs(np.cross(before, after)).max() < 0.01
    for name in ("label", "ring", "intensity", "shape"):
        np.testing.assert_array_equal(getattr(noisy, name), getattr(street, name))


def test_dropout_takes_its_share_with_their_labels(adapted, street):
    fewer = adapted("dropout")
    assert fewer.valid.sum() / street.valid.sum() == pytest.approx(0.9, abs=0.01)
    np.testing.assert_array_equal(fewer.label, street.label * fewer.valid)


@pytest.mark.parametrize("scope", ["object", "scene"])
def test_redrawn_points_keep_their_beams_and_labels(adapted, street, tmp_path, scope):
    redrawn = adapted(scope, "--target", tmp_path / "street", "--steps", 20)
    kept = redrawn.valid
    assert kept.sum() > 0.9 * street.valid.sum()
    assert np.abs(np.cross(street.xyz[kept], redrawn.xyz[kept])).max() < 0.01
    assert np.linalg.norm(street.xyz[kept] - redrawn.xyz[kept], axis=1).max() < 1
    np.testing.assert_array_equal(redrawn.label, street.label * kept)
    for name in ("ring", "time_s"):
        np.testing.assert_array_equal(getattr(redrawn, name)[kept], getattr(street, name)[kept])
    changed = set(street.label[kept & (redrawn.intensity != street.intensity)])
    assert Label.SMALL_VEHICLE in changed
    assert (changed <= set(range(Label.PERSON, Label.CONSTRUCTION))) == (scope == "object")


def yard(*, real):
    """A round wall, half of it hedge. A real hedge is rough, dark and loses returns, and real beams are offset."""
    rng, xyz = np.random.default_rng(0), courtyard(np.linspace(0, 7.5, 16), np.arange(0, 360, 0.5))
    ring = np.broadcast_to(np.arange(16)[:, None], (16, 720))
    hedge, intensity = xyz[..., 1] > 0, np.full(ring.shape, 10.0)
    if real:
        shift_m = rng.normal(0, np.where(hedge, 0.06, 0.01)) + 0.03 * (ring == 8)
        xyz = xyz * (1 + shift_m / np.linalg.norm(xyz, axis=2))[..., None]
        xyz[hedge & (rng.random(ring.shape) < 0.2)] = np.nan
        intensity[hedge] = 3
    label = np.where(hedge, Label.VEGETATION, Label.CONSTRUCTION)
    return Sweep(xyz.reshape(-1, 3), intensity.ravel(), ring=ring.ravel(), label=label.ravel())


def test_each_class_gets_the_targets_roughness_holes_and_intensity():
    real, exact = yard(real=True), yard(real=False)
    style = Style([structure(real)], 150)
    redrawn = with_style("scene", style.complete)(exact)
    shift_m = np.linalg.norm(redrawn.xyz, axis=1) - np.linalg.norm(exact.xyz, axis=1)
    hedge, wall = exact.label == Label.VEGETATION, exact.label == Label.CONSTRUCTION
    assert np.nanstd(shift_m[hedge]) == pytest.approx(0.06, rel=0.3)
    assert np.nanstd(shift_m[wall]) < 0.025
    assert np.nanmean(shift_m[wall & (exact.ring == 8)]) == pytest.approx(0.02, abs=0.01)
    assert np.mean(~redrawn.valid[hedge]) == pytest.approx(0.2, abs=0.05)
    assert np.mean(~redrawn.valid[wall]) < 0.04
    assert redrawn.intensity[hedge].mean() < 0.6 * redrawn.intensity[wall].mean()

    bare = with_style("scene", style.complete)(Sweep(exact.xyz))
    assert (bare.intensity, bare.label, bare.valid.mean() > 0.7) == (None, None, True)
    assert not with_style("scene", style.complete)(Sweep(np.full((5, 3), np.nan))).valid.any()


def structure(sweep):
    return structure_of(sweep, Projector().project(sweep), sweep.label, np.random.default_rng(0))


def test_patches_come_from_their_own_class_or_not_at_all():
    real, exact = structure(yard(real=True)), structure(yard(real=False))
    kind = np.roll(exact.kind, 100, axis=1)
    kind[:, :40] = Label.PERSON
    _, intensity, _ = copied = matched_patches(exact._replace(kind=kind), [real], np.random.default_rng(0))
    assert np.isnan(copied[:, kind == Label.PERSON]).all()
    assert np.nanmedian(intensity[kind == Label.CONSTRUCTION]) == np.nanmax(real.intensity)
    assert np.nanmax(intensity[kind == Label.VEGETATION]) == np.nanmin(real.intensity)


@pytest.mark.parametrize("swell_m", [0, 0.05])
def test_a_tilted_plane_has_no_relief_and_a_swell_has_its_own(swell_m):
    bearing_deg = np.arange(0, 360, 0.5)
    rays = unit_vectors(np.linspace(-25, -10, 16)[:, None], bearing_deg)
    height_m = 2 + swell_m * np.cos(2 * np.radians(bearing_deg))
    xyz = (rays * (height_m / (rays @ [0.03, 0, -1]))[..., None]).reshape(-1, 3)
    found = structure(Sweep(xyz, ring=np.arange(16).repeat(720), label=np.full(len(xyz), Label.ROAD)))
    assert np.abs(found.relief).max() == pytest.approx(swell_m / 2, abs=0.004)
    assert np.nanmax(np.abs(found.residual_m)) < 0.005


def test_the_loss_is_the_likelihood_of_what_is_known():
    rng = np.random.default_rng(0)
    roughness_m, intensity, speckle, odds = expected = rng.uniform(0.1, 2, (4, 1, 2, 9))
    fine = np.array([rng.normal(size=(1, 2, 9)), rng.normal(size=(1, 2, 9)), rng.integers(2, size=(1, 2, 9))])
    fine[rng.random(fine.shape) < 0.3] = np.nan
    likelihoods = (
        stats.laplace.logpdf(fine[0], 0, roughness_m),
        stats.laplace.logpdf(fine[1], intensity, speckle),
        stats.bernoulli.logpmf(fine[2], 1 / (1 + np.exp(-odds))),
    )
    found = negative_log_likelihood(Expected(*torch.from_numpy(expected)), torch.from_numpy(fine)).item()
    assert found == pytest.approx(-sum(map(np.nanmean, likelihoods)))


def test_objects_are_told_apart_by_gap_and_class():
    xyz = np.array([[0, 0, 0], [0.3, 0, 1], [5, 0, 0], [0.1, 0, 0], [9, 9, 0], [np.nan, 0, 0]], np.float32)
    label = np.array([3, 3, 3, 5, 8, 3], np.uint8)
    assert [(kind, points.tolist()) for kind, points in find_objects(xyz, label)] == [(3, [0, 1]), (3, [2]), (5, [3])]


def test_mistakes_are_named(command, tmp_path):
    plain = write_bag(tmp_path / "plain", [("/points", small_cloud())])
    np.save(tmp_path / "few.npy", np.ones((300, 3), np.float32))
    for cause, flags in {
        "Name a recording with --target": ["scene"],
        "no labels to find its objects": ["object", "--target", plain],
        "No sweep of the target has 1000 returns": ["scene", "--target", tmp_path / "few.npy"],
        "'noise', 'dropout'": ["diffusion"],
        "the same name": ["noise", plain],
    }.items():
        outcome = command("adapt", plain, "--out", tmp_path / "out", "--method", *flags)
        assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def test_the_gan_keeps_beams_labels_and_intensities(adapted, street, tmp_path):
    drawn = adapted("gan", "--target", tmp_path / "street", "--steps", 5)
    kept = drawn.valid
    assert 0.8 * street.valid.sum() < kept.sum() < street.valid.sum()
    assert np.abs(np.cross(street.xyz[kept], drawn.xyz[kept])).max() < 0.01
    assert 0 < np.linalg.norm(street.xyz[kept] - drawn.xyz[kept], axis=1).max() < 0.31
    np.testing.assert_array_equal(drawn.label, street.label * kept)
    np.testing.assert_array_equal(drawn.intensity[kept], street.intensity[kept])
