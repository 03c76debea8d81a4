import shutil

import numpy as np
import pytest

from lidar_perception import Pipeline, Settings
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.inference.bundle import load_bundle
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.stages.segmentation.ensemble import ensemble_logits
from lidar_perception.stages.segmentation.planes import X, Y


def test_the_mirror_image_cancels_a_bias_to_one_side_and_keeps_the_rest():
    planes = np.random.default_rng(0).normal(size=(5, 4, 9)).astype(np.float32)
    logits = ensemble_logits(planes, lambda seen: seen[[X]] + 100 * seen[[Y]], lambda seen: seen[[X]])
    np.testing.assert_allclose(logits, planes[[X]], atol=1e-4)


@pytest.mark.parametrize("caution", [0.0, 0.5])
def test_the_accurate_model_labels_a_street_in_its_own_way(caution):
    (sweep,) = simulate_sweeps(PRESETS["VLP-16"], 1, seed=3)
    labels = {}
    for model in ("", "accurate"):
        with Pipeline(Settings(model=model, segmentation={"caution": caution}, realism={"enabled": False})) as pipeline:
            labels[model] = pipeline.process(sweep).label[sweep.valid]
    assert np.mean(labels["accurate"] == sweep.label[sweep.valid]) > 0.75
    assert 0.8 < np.mean(labels["accurate"] == labels[""]) < 1


def test_only_segmentation_knows_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="accurate is not a model bundle"):
        load_bundle("accurate", task="realism", default="realism")


def test_a_users_bundle_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_bundle("accurate", task="segmentation", default="").folder == shipped("models/lilanet")
    shutil.copytree(shipped("models/pilanet"), "accurate")
    assert load_bundle("accurate", task="segmentation", default="").metadata.input["network"] == "pilanet"
