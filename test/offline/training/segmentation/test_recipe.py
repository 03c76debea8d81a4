import json

import pytest


@pytest.mark.slow
def test_a_recipe_of_simulated_streets_alone_gives_a_model_without_terms(command, tmp_path, small_crops):
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text("simulation: {streets: 1}\nsteps: 1\ncrops: 1\n")
    assert (outcome := command("train", "--recipe", recipe, "--out", tmp_path / "run")).code == 0, outcome.err
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    metadata = json.loads((tmp_path / "bundle/metadata.json").read_text())
    assert (metadata["terms"], metadata["data"], metadata["sensors"]) == ("", [], [])


def test_a_recipe_without_any_data_is_refused(command, tmp_path):
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text("steps: 1\n")
    outcome = command("train", "--recipe", recipe, "--out", tmp_path / "run")
    assert outcome.code == 2
    assert "simulation.streets" in outcome.err
