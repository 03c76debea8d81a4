import json
import shutil
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax
from typer.testing import CliRunner

from lidar_perception.cli.app import build_app
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.offline.training.realism import clouds
from lidar_perception.offline.training.realism.examples import DISTORTED
from lidar_perception.offline.training.realism.recipe import Recipe
from lidar_perception.stages.realism import RealismScorer
from lidar_perception.stages.realism.grouping import group
from lidar_perception.stages.realism.inputs import layout_features, network_inputs, patch_features
from lidar_perception.stages.realism.regions import CATEGORIES
from lidar_perception.stages.realism.scorer import POOLED_REGIONS, pooled_probabilities

torch = pytest.importorskip("torch")

from lidar_perception.offline.training import loop  # noqa: E402
from lidar_perception.offline.training.realism import fitting, store, trainer  # noqa: E402
from lidar_perception.offline.training.realism.network import RealismNetwork, reverse_gradient  # noqa: E402

RECIPE = Recipe(real={"mine": ("scans",)}, clouds=4, steps=40, widths=(8, 16))


def write_scans(folder, scans):
    folder.mkdir()
    for index, xyz in enumerate(scans):
        np.pad(xyz, ((0, 0), (0, 1))).astype("<f4").tofile(folder / f"{index:06}.bin")


def realism(*arguments):
    return CliRunner().invoke(build_app(), ["realism", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Stand-ins for real scans, and a finished run on them."""
    folder = tmp_path_factory.mktemp("realism")
    rng = np.random.default_rng(0)
    scans = clouds.simulated("geoset", rng)
    write_scans(folder / "scans", [clouds.with_range_noise(next(scans), 0.02, rng) for _ in range(3)])
    write_scans(folder / "noise", [rng.normal(0, 5, (5000, 3))])
    (folder / "recipe.json").write_text(RECIPE.model_dump_json())
    realism("train", "--recipe", folder / "recipe.json", "--data", folder, "--out", folder / "run")
    return folder


def test_the_reversal_keeps_values_and_turns_the_gradient():
    values = torch.tensor([1.0, -2.0], requires_grad=True)
    (reverse_gradient(values, 0.3) ** 2).sum().backward()
    np.testing.assert_allclose(values.grad, [-0.6, 1.2], rtol=1e-6)


@torch.no_grad()
def likeliest_factor(network, held_out):
    """The factor on the logits that gives the held-out pools the least log loss, with the categories weighing alike."""

    def pooled_logits(regions):
        patches = patch_features(np.concatenate(regions.patches, dtype=np.float32), RECIPE.patches)
        layout = layout_features(regions.layout.astype(np.float32))
        logits = network.classifier(network.features(torch.from_numpy(patches), torch.from_numpy(layout)))
        return logits.numpy().reshape(-1, POOLED_REGIONS, len(CATEGORIES)).mean(axis=1)

    by_category = [
        np.concatenate([pooled_logits(each) for each in held_out if each.category == name and each.name != DISTORTED])
        for name in CATEGORIES
    ]

    def log_loss(factor):
        return -sum(log_softmax(factor * logits, axis=1)[:, true].mean() for true, logits in enumerate(by_category))

    return minimize_scalar(log_loss, bounds=(0.5, 4)).x


def test_the_bundle_computes_what_torch_does_with_the_likeliest_factor_on_its_logits(data):
    network = RealismNetwork(RECIPE.widths, RECIPE.patches).eval()
    weights = trainer.read_checkpoint(data / "run/checkpoint.pt", RECIPE)[0].weights
    network.load_state_dict({name[2:]: value for name, value in weights.items() if name.startswith("0.")})
    xyz = np.fromfile(data / "scans/000000.bin", "<f4").reshape(-1, 4)[:, :3].copy()
    logits, _ = network(*map(torch.from_numpy, network_inputs(group(xyz), RECIPE.patches).values()))
    scorer = RealismScorer(Settings(realism={"model": str(data / "run")}, inference={"precision": "fp32"}))
    regions = scorer.score(xyz)

    def error(factor):
        expected = pooled_probabilities(regions.centres, factor * logits.detach().numpy())
        return np.abs(regions.probabilities - expected).max()

    _, held_out = store.prepare(RECIPE, data, data / "run/regions.npz")
    best = likeliest_factor(network, held_out)
    assert abs(best - 1) > 0.2  # Or a bundle that is not calibrated would pass.
    in_tenths = np.floor(10 * best) / 10, np.ceil(10 * best) / 10  # Calibration tries every tenth.
    assert min(map(error, in_tenths)) < 1e-3


def test_calibration_makes_the_confidence_match_the_share_of_right_pools(data):
    sets, _ = store.prepare(RECIPE, data, data / "run/regions.npz")
    run = fitting.Fitting(sets, RECIPE)
    classifier = torch.nn.Linear(3, 3, bias=False)
    torch.nn.init.eye_(classifier.weight)
    run.network.classifier = torch.nn.Sequential(classifier)

    def one_hot_verdicts(regions):
        """Right in three pools of four. The distorted set, which must not count, is always wrong."""
        misses = np.array([1, 1, 1, 1] if regions.name == DISTORTED else [0, 0, 0, 1])
        verdicts = (CATEGORIES.index(regions.category) + misses) % 3
        return torch.eye(3)[verdicts.repeat(POOLED_REGIONS)]

    run._features_of = one_hot_verdicts
    run.calibrate(sets)
    assert classifier.weight[0, 0].item() == pytest.approx(np.log(6), abs=0.05)  # Since 6 / (6 + 1 + 1) is 3 / 4.


def test_a_run_of_the_first_release_goes_on_and_scores_from_points(data, tmp_path):
    recipe = RECIPE.model_copy(update={"steps": 2})
    checkpoint = tmp_path / "checkpoint.pt"
    shutil.copy(data / "run/regions.npz", tmp_path)
    sets, _ = store.prepare(recipe, data, tmp_path / "regions.npz")
    fitting.Fitting(sets, recipe.model_copy(update={"patches": "points"})).run(checkpoint)
    saved = torch.load(checkpoint)
    state = {"step": 1, "modules": saved["weights"], "optimiser": saved["optimiser"][0]}
    torch.save({"format_version": 1, "recipe": recipe.model_dump_json(exclude={"patches"}), **state}, checkpoint)
    assert trainer.train(recipe, data, tmp_path).input == {"features": "realism", "version": 1}
    assert len(json.loads(realism("score", data / "noise", "--model", tmp_path, "--json"))["recordings"]) == 1


def test_score_ranks_with_the_trained_bundle(data):
    report = json.loads(realism("score", data / "noise", data / "scans", "--model", data / "run", "--json"))
    best, worst = report["recordings"]
    assert (best["recording"], best["sweeps"]) == (str(data / "scans"), 3)
    assert best["real"] > worst["real"] + 0.1
    row = realism("score", data / "noise").splitlines()[1].split()
    assert (row[4], row[-1]) == ("1", str(data / "noise"))


@pytest.mark.parametrize("by_the_first_release", [False, True])
def test_an_interrupted_run_ends_with_the_same_weights(data, tmp_path, monkeypatch, by_the_first_release):
    sets, _ = store.prepare(RECIPE, data, data / "run/regions.npz")
    recipe = RECIPE.model_copy(update={"steps": 6})
    checkpoint = tmp_path / "checkpoint.pt"
    if by_the_first_release:
        recipe = recipe.model_copy(update={"patches": "points"})
    whole = fitting.Fitting(sets, recipe)
    whole.run(tmp_path / "whole.pt")
    with monkeypatch.context() as patch:
        patch.setattr(loop, "_SAVE_EVERY_S", -1)
        patch.setattr(loop, "track", lambda work, *_: islice(work, 3))
        fitting.Fitting(sets, recipe).run(checkpoint)
    if by_the_first_release:
        saved, _ = trainer.read_checkpoint(checkpoint, recipe)
        state = {"step": 3, "modules": saved.weights, "optimiser": saved.optimiser[0]}
        torch.save({"format_version": 1, "recipe": recipe.model_dump_json(), **state}, checkpoint)
    resumed = fitting.Fitting(sets, recipe)
    resumed.restore(trainer.read_checkpoint(checkpoint, recipe)[0])
    assert resumed.step == 3
    resumed.run(checkpoint)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict())


def test_mistakes_are_refused_and_lose_nothing(data, tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        trainer.train(RECIPE, data, data / "run")
    with pytest.raises(InputError, match="other options"):
        trainer.read_checkpoint(data / "run/checkpoint.pt", RECIPE.model_copy(update={"steps": 7}))
    with pytest.raises(InputError, match="fewer than two sweeps"):
        realism("train", data / "noise", "--out", tmp_path / "run")
    with pytest.raises(InputError, match="in one way"):
        realism("train", "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()
    write_scans(tmp_path / "blind", [np.zeros((300, 3))])
    with pytest.raises(InputError, match="has a return"):
        realism("score", tmp_path / "blind")


def test_a_checkpoint_cannot_run_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    torch.save({"format_version": 1, "recipe": Trap()}, tmp_path / "checkpoint.pt")
    with pytest.raises(InputError, match="not a realism checkpoint"):
        trainer.read_checkpoint(tmp_path / "checkpoint.pt", RECIPE)
    assert not (tmp_path / "sprung").exists()
