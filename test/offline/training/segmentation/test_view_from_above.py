import shutil
from contextlib import closing

import numpy as np
import pytest
import torch
from yards import write_yards, yard

from lidar_perception import InputError, Settings, Sweep
from lidar_perception.core.installation import shipped
from lidar_perception.offline.training.segmentation import above_batches, above_export, trainer, validation
from lidar_perception.offline.training.segmentation.export import export
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.start import starting_point
from lidar_perception.offline.training.segmentation.weights import load_weights, network_of
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import Segmenter, above
from lidar_perception.stages.segmentation.familiarity import KEY


def recipe_with(**keys):
    return Recipe(**{"train": [{"recordings": ["labelled"]}], "crops": 1, "steps": 2} | keys)


def segmented(classifier):
    prepared = Preprocessor().prepare(Sweep(yard(12)[0]))
    return classifier.segment(prepared.sweep, prepared.image, prepared.mounting, prepared.settings.segmentation)


@pytest.mark.slow
def test_it_learns_is_exported_and_runs_as_it_was_trained(tmp_path, small_crops, monkeypatch):
    monkeypatch.setattr(above_batches, "SQUARE_SIDE", 48)
    monkeypatch.setattr(above_export, "SQUARE_SIDE", 48)
    monkeypatch.setattr(trainer, "_INT8_SAMPLES", 2)
    monkeypatch.setattr(trainer, "_STEPS_PER_FAMILIAR_SCAN", 5)
    monkeypatch.setattr(trainer, "FEWEST_FAMILIAR_SCANS", 4)
    monkeypatch.setattr(validation, "FEWEST_FAMILIAR_SCANS", 4)
    write_yards(tmp_path / "labelled")
    recipe = recipe_with(view_from_above=True, steps=30, augmentation={"mounting": True, "inject": False})
    assert KEY in trainer.train(recipe, tmp_path, tmp_path / "run", command="").input
    state = load_run(tmp_path / "run")
    network = network_of(state.metadata, state.weights)
    alone = state.metadata.model_copy(update={"input": state.metadata.input | {"share_from_above": 1.0}})
    assert np.mean(segmented(validation.Examiner(network, alone, tmp_path)._classifier).label == yard(12)[1]) > 0.8

    export(tmp_path / "run", tmp_path / "bundle")
    settings = Settings(model=str(tmp_path / "bundle"), inference={"precision": "fp32"})
    trained = segmented(validation.Examiner(network, state.metadata, tmp_path)._classifier)
    with closing(Segmenter(settings)) as segmenter:
        exported = segmented(segmenter)
    np.testing.assert_allclose(exported.logits.values, trained.logits.values, atol=0.01)
    assert exported.rescored(exported.scores).unfamiliarity == pytest.approx(trained.unfamiliarity, abs=0.01)

    shutil.rmtree(tmp_path / "bundle" / above.FOLDER)
    with pytest.raises(InputError, match="Copy the whole bundle"):
        Segmenter(settings)


@pytest.fixture
def earlier(tmp_path):
    """A run whose view from above is random, and that view."""
    recipe = recipe_with(view_from_above=True, seed=5)
    network, metadata = starting_point(recipe, tmp_path, "")
    (tmp_path / "earlier").mkdir()
    trainer.RunState(recipe, metadata, network.state_dict(), torch.empty(0)).save(tmp_path / "earlier")
    return network.above.eval()


def test_fine_tuning_keeps_it_unless_told_otherwise(tmp_path, earlier):
    for wanted in (None, True, "shipped"):
        network, _ = starting_point(recipe_with(init="earlier", view_from_above=wanted), tmp_path, "")
        torch.testing.assert_close(network.above.state_dict(), earlier.state_dict())
    network, metadata = starting_point(recipe_with(init="earlier", view_from_above=False), tmp_path, "")
    assert network.above is None
    assert not above.share_of(metadata)


def test_with_other_classes_each_starts_from_its_own_scores(tmp_path, earlier):
    classes = str(shipped("config/training/semantickitti_classes.yaml"))
    network, metadata = starting_point(recipe_with(init="earlier", classes=classes), tmp_path, "")
    raster = torch.randn(1, len(above.CHANNELS), 16, 16)
    places = torch.arange(len(above.BANDS) * 8 * 8)[None]
    before = load_run(tmp_path / "earlier").metadata.classes
    torch.testing.assert_close(
        network.above.eval().at_places(raster, places)[:, metadata.classes.index("pole")],
        earlier.at_places(raster, places)[:, before.index("pole")],
    )


def test_a_new_one_can_start_from_a_pilanet_and_takes_on_its_terms(tmp_path):
    network, metadata = starting_point(recipe_with(view_from_above="shipped"), tmp_path, "")
    pilanet = load_weights(shipped("models/pilanet"))
    for name, weights in network.above.state_dict().items():
        assert name.startswith("head.") or torch.equal(weights, pilanet[f"backbone.{name}"].to(weights.dtype))
    assert "non-commercial" in metadata.terms


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"view_from_above": "earlier"}, "is no PiLaNet"), ({"view_from_above": True, "network": "pilanet"}, "already")],
)
def test_what_cannot_work_is_refused(tmp_path, earlier, keys, message):
    with pytest.raises(InputError, match=message):
        starting_point(recipe_with(**keys), tmp_path, "")
