import json
import shutil

import pytest
from yards import write_yards

from lidar_perception import InputError, Pipeline, Settings
from lidar_perception.cli.commands.train_camera import _provenance
from lidar_perception.core.installation import shipped
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.terms import DataCredit, Origin
from lidar_perception.inference import backends, bundle
from lidar_perception.io.provenance import stored_provenance
from lidar_perception.offline.provenance import origin_of_labels
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.start import starting_point


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    path = tmp_path_factory.mktemp("terms") / "drive"
    write_drive(path, sensor=PRESETS["VLP-16"], sweeps=2, seed=3, camera=True)
    return path


@pytest.fixture
def open_model(tmp_path, monkeypatch):
    """A model without terms under the name `open`, so that these tests do not depend on the shipped one's weights."""
    folder = shutil.copytree(shipped("models/lilanet"), tmp_path / "models/open")
    for file in folder.rglob("metadata.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"terms": "Apache-2.0.", "data": []}))
    monkeypatch.setattr(bundle, "shipped", lambda path: folder.parent if path == "models" else shipped(path))
    return folder


@pytest.fixture
def opened(monkeypatch):
    """The bundles whose networks have been opened."""
    bundles = []
    announce = backends._announced
    monkeypatch.setattr(backends, "_announced", lambda one, *rest: bundles.append(one) or announce(one, *rest))
    return bundles


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def trained_on(path):
    """The metadata with which a training from scratch on this recording starts."""
    return starting_point(Recipe(train=[{"recordings": [str(path)]}]), path.parent, "")[1]


@pytest.mark.parametrize(
    ("text", "non_commercial"),
    [
        ("CC BY-NC-SA 4.0", True),
        ("cc-by-nc-4.0", True),
        ("NonCommercial use only", True),
        ("For research use", True),
        ("CC BY 4.0", False),
        ("Apache-2.0, by ACME Inc.", False),
        ("", False),
    ],
)
def test_non_commercial_terms_are_recognised_in_the_terms_and_in_the_data(text, non_commercial):
    assert Origin(name="a", terms=text).non_commercial == non_commercial
    assert Origin(name="a", data=[DataCredit(name="b", licence=text)]).non_commercial == non_commercial


def test_a_model_trained_on_autolabels_has_the_camera_models_terms(command, drive, tmp_path):
    assert command("autolabel", drive, "--out", tmp_path, "--camera-model", "small", "--semantic-kitti").code == 0
    result = tmp_path / "drive"
    camera = bundle.read_bundle(shipped("models/camera")).metadata
    assert [(each["name"], each["terms"]) for each in summary_of(result)["models"]] == [("camera", camera.terms)]
    copied = shutil.copy(next(result.glob("bag/*.mcap")), tmp_path / "alone.mcap")
    (result / "summary.json").unlink()
    for path in (result, result / "bag", copied, result / "semantickitti/sequences/00"):
        metadata = trained_on(path)
        assert metadata.terms == camera.terms
        assert set(camera.data) < set(metadata.data)


@pytest.mark.parametrize(
    ("summary", "non_commercial"),
    [
        ({"camera_model": "strong"}, True),
        ({"camera_model": None, "teacher": "LiLaNet with PiLaNet"}, True),
        ({"camera_model": None, "teacher": None}, False),
    ],
)
def test_results_of_earlier_releases_pass_on_the_terms_that_their_summary_implies(tmp_path, summary, non_commercial):
    write_yards(tmp_path / "bag")
    write_yards(tmp_path / "unrelated")
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert origin_of_labels(tmp_path).non_commercial == non_commercial
    assert origin_of_labels(tmp_path / "bag").non_commercial == non_commercial
    assert trained_on(tmp_path / "unrelated").terms == ""


def test_a_run_lists_the_models_that_ran_and_its_bag_those_that_labelled(command, drive, tmp_path, opened):
    assert command("run", drive, "--out", tmp_path).code == 0
    summary = summary_of(tmp_path)
    whole_models = {each.folder.name for each in opened} - {"above"}  # The view from above is a part of LiLaNet.
    assert {each["name"] for each in summary["models"]} >= whole_models >= {"camera"}
    assert all(each["non_commercial"] and each["terms"] for each in summary["models"])
    assert summary["left_out"] == []
    assert [each.name for each in stored_provenance(tmp_path).models][:2] == ["lilanet", "camera"]


def test_commercial_runs_and_autolabels_with_the_open_model_alone(command, drive, tmp_path, open_model, opened, caplog):
    (tmp_path / "settings.yaml").write_text("commercial: true\n")
    for name, result, missing in (("run", "run", "realism"), ("autolabel", "autolabel/drive", "camera")):
        outcome = command(name, drive, "--out", tmp_path / name, "--config", tmp_path / "settings.yaml")
        assert outcome.code == 0, outcome.err
        summary = summary_of(tmp_path / result)
        assert [each["name"] for each in summary["models"]] == ["open"]
        assert missing in " ".join(summary["left_out"])
        assert all(sentence in caplog.text for sentence in summary["left_out"])
        assert trained_on(tmp_path / result).terms == "Apache-2.0."
    assert {each.folder for each in opened} == {open_model, open_model / "above"}


@pytest.mark.parametrize(
    "named",
    [
        {"model": "accurate"},
        {"model": str(shipped("models/lilanet"))},
        {"camera": {"model": str(shipped("models/camera"))}},
        {"realism": {"model": str(shipped("models/realism"))}},
    ],
)
def test_commercial_refuses_a_non_commercial_model_that_is_named(named, open_model, opened):
    with pytest.raises(InputError, match="non-commercial terms"):
        Pipeline(Settings(commercial=True, **named))
    assert {each.folder for each in opened} <= {open_model, open_model / "above"}


@pytest.mark.slow
def test_commercial_adapting_refuses_a_non_commercial_start_before_any_work(command, tmp_path, open_model, opened):
    yards = write_yards(tmp_path / "yards", walls_m=(12, 14, 16, 18))
    for more in ([], ["--target", yards]):
        outcome = command("adapt", yards, *more, "--commercial", "--init", "shipped", "--out", tmp_path / "out")
        assert (outcome.code, "non-commercial terms" in outcome.err, opened) == (2, True, [])


@pytest.mark.slow
def test_commercial_adapting_fits_the_open_model_to_a_drive(command, tmp_path, open_model, opened, caplog):
    write_drive(tmp_path / "drive", sensor=PRESETS["VLP-16"], sweeps=4, seed=3, camera=True)
    outcome = command("adapt", tmp_path / "drive", "--commercial", "--steps", 1, "--out", tmp_path / "out")
    assert outcome.code == 0, outcome.err
    assert "camera models are left out" in caplog.text
    assert not any(each.origin.non_commercial for each in opened)
    assert bundle.read_bundle(tmp_path / "out/bundle").metadata.terms == "Apache-2.0."


def test_a_camera_model_inherits_the_terms_of_its_teacher():
    assert _provenance(None, None, [], taught=False)["terms"] == ""
    assert "non-commercial" in _provenance(None, None, [], taught=True)["terms"]


def test_a_missing_open_model_is_explained(open_model):
    shutil.rmtree(open_model)
    with pytest.raises(InputError, match="lacks the model `open`"):
        Pipeline(Settings(model="open"))
