import numpy as np
import pytest
from scipy.spatial.distance import mahalanobis
from scipy.special import softmax

from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Metadata
from lidar_perception.stages.segmentation.familiarity import (
    KEY,
    Impression,
    familiar_of,
    fit_familiar,
    impression_of,
    is_unfamiliar,
)

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(2000, 4)) @ (np.eye(4) + 0.3) + 5
FAMILIAR = fit_familiar([Impression(each, 0.3) for each in FEATURES])


def metadata_with(stored):
    return Metadata(task="segmentation", classes=("road", "pole"), input={KEY: stored})


def test_the_figure_grows_with_the_mahalanobis_distance():
    probe = np.array([6.0, 3, 5, 5])
    distance = mahalanobis(probe, FEATURES.mean(axis=0), np.linalg.inv(np.cov(FEATURES.T)))
    assert FAMILIAR.unfamiliarity(Impression(probe, 0.3)) == pytest.approx(0.3 * distance / FAMILIAR.limit, rel=0.05)


def test_eight_percent_of_the_training_scans_are_unfamiliar():
    judged = [is_unfamiliar(FAMILIAR.unfamiliarity(Impression(each, 0.3))) for each in FEATURES]
    assert np.mean(judged) == pytest.approx(0.08, abs=0.005)


def test_a_strange_sweep_is_unfamiliar_only_if_the_network_is_unsure():
    strange = np.array([50.0, 0, 0, 0])
    assert is_unfamiliar(FAMILIAR.unfamiliarity(Impression(strange, 0.3)))
    assert not is_unfamiliar(FAMILIAR.unfamiliarity(Impression(strange, 0.2)))
    assert not is_unfamiliar(None)


def test_an_impression_is_of_the_returns_alone():
    planes = np.ones((5, 20, 30), np.float32)
    planes[:, 10:] = 0
    logits = RNG.normal(0, 3, (3, 20, 30)).astype(np.float32)
    before = logits.copy()
    features, doubt = impression_of(planes, logits)
    np.testing.assert_array_equal(logits, before)
    np.testing.assert_allclose(features[:3], logits[:, :10].mean(axis=(1, 2)) - logits[:, :10].mean(), atol=1e-5)
    assert doubt == pytest.approx(1 - softmax(logits[:, :10], axis=0).max(axis=0).mean(), abs=1e-5)
    assert impression_of(planes[:, 9:], logits[:, 9:]) is None


def test_it_comes_back_from_metadata_and_a_later_form_is_passed_over():
    stored = FAMILIAR.model_dump(mode="json")
    assert familiar_of(metadata_with(stored)) == FAMILIAR
    assert familiar_of(metadata_with(stored | {"version": 2})) is None


@pytest.mark.parametrize("change", [{"mean": [1.0]}, {"limit": 0}, {"whitening": "none"}])
def test_damaged_metadata_is_named(change):
    with pytest.raises(InputError, match="Export the model again"):
        familiar_of(metadata_with(FAMILIAR.model_dump(mode="json") | change))
