import json
import shutil
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.evaluation.realism import rank_recordings
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.training.realism.clouds import patchwork, with_range_noise
from lidar_perception.stages.realism import RealismScorer


@pytest.fixture(scope="module")
def scorer():
    with closing(RealismScorer(Settings())) as opened:
        yield opened


@pytest.fixture(scope="module")
def street():
    sweep = next(simulate_sweeps(PRESETS["HDL-32E"], 1, seed=5, range_noise_m=0))
    return sweep.xyz[sweep.valid]


def clouds_of(path, start=0, stop=None, step=1):
    with open_recording(path) as recording:
        return [sweep.xyz[sweep.valid] for sweep in islice(recording.sweeps(), start, stop, step)]


@pytest.mark.parametrize("count", [0, 1, 2, 19, 255, 256, 2047, 2049])
@pytest.mark.parametrize("shape", [(1, 1, 1), (0, 0, 1), (1e-4, 1e-4, 1e-4), (900, 900, 0)])
def test_any_cloud_gives_sound_regions(scorer, count, shape):
    regions = scorer.score((np.random.default_rng(count).uniform(1, 5, (count, 3)) * shape).astype(np.float32))
    assert regions.centres.shape == regions.probabilities.shape == (min(count, 256), 3)
    np.testing.assert_allclose(regions.probabilities.sum(1), 1, atol=1e-5)
    assert ((regions.anomaly >= 0) & (regions.anomaly <= 1)).all()
    assert np.isnan(regions.score) == (count == 0)


def test_storage_does_not_change_the_result(scorer, street):
    expected = scorer.score(street)
    rounded = street.astype(np.float64).round(3)
    no_returns = np.array([(np.nan, 0, 0), (0, 0, 0), (np.inf, 1, 1)])
    for stored in (np.random.default_rng(0).permutation(street), rounded, np.vstack([street, no_returns, street])):
        regions = scorer.score(stored)
        np.testing.assert_array_equal(regions.centres, expected.centres)
        np.testing.assert_array_equal(regions.probabilities, expected.probabilities)


def test_reduced_precision_agrees_with_fp32(scorer, street):
    with closing(RealismScorer(Settings(inference={"precision": "fp32"}))) as exact:
        assert np.abs(exact.score(street).probabilities - scorer.score(street).probabilities).mean() < 0.01


def test_generated_clouds_fall_into_their_categories(scorer, street):
    regions = scorer.score(street)
    assert regions.probabilities[:, 1].mean() > 0.7
    assert regions.anomaly.mean() < 0.2
    rng = np.random.default_rng(0)
    assert np.mean([scorer.score(patchwork(rng)).probabilities[:, 2] for _ in range(8)]) > 0.7


@pytest.mark.parametrize("sensor", ["HDL-32E", "InnovizTwo"])
def test_noise_does_not_make_our_simulation_real(scorer, sensor):
    sweep = next(simulate_sweeps(PRESETS[sensor], 1, seed=5, range_noise_m=1e-4))
    rng = np.random.default_rng(0)
    scores = [scorer.score(with_range_noise(sweep.xyz[sweep.valid], cm / 100, rng)).score for cm in range(4)]
    print(sensor, np.round(scores, 2))
    assert max(scores) <= 0.4


def test_noise_does_not_make_an_unseen_simulator_real(scorer, real_data):
    clouds = clouds_of(real_data / "bags/carla")
    rng = np.random.default_rng(0)
    scores = [np.mean([scorer.score(with_range_noise(xyz, cm / 100, rng)).score for xyz in clouds]) for cm in range(4)]
    print("CARLA", np.round(scores, 2))
    assert max(scores) <= 0.4


@pytest.mark.parametrize("name", ["bags/pandar64_labelled", "snow/sequences/00", "users_files/hesai_at128.pcd"])
def test_unseen_real_sensors_are_real(real_data, name):
    (ranked,) = rank_recordings([real_data / name], Settings())
    print(name, ranked.real)
    assert ranked.real >= 0.7


def test_real_validation_sweeps_are_real_and_a_noisy_sector_stands_out(scorer, real_data):
    def in_sector(xyz, middle):
        return np.cos(np.arctan2(xyz[:, 1], xyz[:, 0]) - middle) > np.cos(np.pi / 8)

    clouds = clouds_of(real_data / "semantickitti/sequences/08") + clouds_of(real_data / "bags/hdl32e_labelled", 30, 40)
    assert np.mean([scorer.score(xyz).score for xyz in clouds]) > 0.85
    rng = np.random.default_rng(0)
    inside = []
    outside = []
    for xyz, middle in zip(clouds, np.linspace(0, 4 * np.pi, len(clouds)), strict=True):
        regions = scorer.score(with_range_noise(xyz, 0.1 * in_sector(xyz, middle), rng))
        inside.extend(regions.anomaly[in_sector(regions.centres, middle)])
        outside.extend(regions.anomaly[~in_sector(regions.centres, middle)])
    assert mannwhitneyu(inside, outside).statistic / len(inside) / len(outside) >= 0.95  # The network alone.


def test_a_bundle_with_other_inputs_is_refused(tmp_path):
    folder = shutil.copytree(shipped("models/realism"), tmp_path / "bundle")
    metadata = json.loads((folder / "metadata.json").read_text())
    (folder / "metadata.json").write_text(json.dumps(metadata | {"input": {"features": "realism", "version": 2}}))
    with pytest.raises(InputError, match="Upgrade"):
        RealismScorer(Settings(realism={"model": str(folder)}))
