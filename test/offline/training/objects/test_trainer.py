import json

import numpy as np
import pytest
import yaml
from lots import block, cast, view_of

from lidar_perception import InputError, Settings
from lidar_perception.core.classes import Label
from lidar_perception.io.altered_copy import write_sweeps
from lidar_perception.offline.autolabel.boxes import Box, write_boxes
from lidar_perception.offline.training.objects.examples import Examples, examples_of, joined, of_short_posts
from lidar_perception.offline.training.objects.fitting import fit
from lidar_perception.offline.training.objects.lessons import lesson_of
from lidar_perception.offline.training.objects.recipe import DataSet
from lidar_perception.stages.objects import features
from lidar_perception.stages.objects.ballot import NOTHING, PERSON, SMALL_VEHICLE
from lidar_perception.stages.objects.classifier import load_classifier

SENSOR = "VLP-32C"
CAR = block(10, 5, (4.4, 1.8, 1.5))
WALKER = block(8, -4, (0.4, 0.5, 1.75), label=Label.PERSON)
HEDGE = block(-8, 0, (1, 9, 1.2), label=Label.VEGETATION)
CAR_BOX = Box(Label.SMALL_VEHICLE, 10, 5, -0.98, 4.4, 1.8, 1.5, 0)


def examples(boxes=None, **data_set):
    sweep = cast([CAR, WALKER, HEDGE], sensor=SENSOR)
    row = np.zeros(len(sweep), int)
    lesson = lesson_of(view_of(sweep, sensor=SENSOR), sweep, row, boxes, DataSet(recordings=["x"], **data_set))
    return joined(examples_of([lesson], 1, np.random.default_rng(0)))


def tall_classes(found):
    return set(found.of_class[found.features[:, features.HEIGHT] > 1.6])


def test_examples_have_their_true_class_and_look_alikes_are_nothing():
    found = examples()
    assert set(found.of_class) == {NOTHING, PERSON, SMALL_VEHICLE}
    assert tall_classes(found) == {PERSON}
    assert found.features[found.of_class == NOTHING, features.LENGTH].min() < 7


def test_a_person_without_a_box_is_learned_as_nothing_only_where_boxes_are_complete():
    assert tall_classes(examples([CAR_BOX])) == {NOTHING}
    assert not tall_classes(examples([CAR_BOX], complete=False))
    assert not tall_classes(examples([CAR_BOX], boxed_deg=10))


def test_a_pole_is_cut_down_to_a_look_alike():
    sweep = cast([block(9, 3, (0.2, 0.2, 5), label=Label.POLE), WALKER], sensor=SENSOR)
    lesson = lesson_of(view_of(sweep, sensor=SENSOR), sweep, np.zeros(len(sweep), int), None, DataSet(recordings=["x"]))
    found = of_short_posts(lesson, np.random.default_rng(0))
    assert found.of_class.tolist() == [NOTHING]
    assert 1 < found.features[0, features.HEIGHT] < 1.8


def test_a_fit_tells_unseen_examples_apart_and_never_gives_a_class_that_it_lacked():
    random = np.random.default_rng(0)
    of_class = random.choice([NOTHING, PERSON, SMALL_VEHICLE], 1500)
    rows = random.uniform(0, 1, (1500, features.FEATURES)).astype(np.float32)
    rows[:, features.HEIGHT] = 1.5
    rows[:, features.LENGTH] += np.array([9, 0, 0, 0, 3.5])[of_class]
    classifier = fit(Examples(rows[:1300], of_class[:1300]), epochs=12, seed=0)
    probabilities = classifier.probabilities(rows[1300:])
    assert np.mean(probabilities.argmax(axis=1) == of_class[1300:]) > 0.9
    assert probabilities[:, [2, 3, 5]].max() == 0
    with pytest.raises(InputError, match="only of nothing"):
        fit(Examples(rows, 0 * of_class), epochs=1, seed=0)


@pytest.fixture
def train(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("yard", "other"):
        write_sweeps([cast([CAR, WALKER, HEDGE], sensor=SENSOR, stamp_ns=10**9)], tmp_path / name)
    write_boxes({10**9: [CAR_BOX]}, tmp_path / "other.boxes.csv")

    def call(trained, scored):
        sets = {"train": [{"recordings": [trained]}], "validation": [{"recordings": [scored]}]}
        (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(sets | {"epochs": 2, "terms": "Ours."}))
        return command("train-objects", "--recipe", "recipe.yaml", "--out", "model")

    return call


def test_the_command_writes_a_bundle_that_loads(train, tmp_path):
    assert train("yard", "other").code == 0
    assert load_classifier(Settings(objects={"model": "model"})).bundle.metadata.terms == "Ours."
    assert json.loads((tmp_path / "model/metadata.json").read_text())["scores"]["other"]["small_vehicle"]["true"] == 1


@pytest.mark.parametrize(
    ("trained", "scored", "cause"),
    [("gone", "other", "does not exist"), ("other", "other", "in both"), ("other", "yard", "has no boxes")],
)
def test_a_wrong_recipe_is_refused_at_once(train, trained, scored, cause):
    done = train(trained, scored)
    assert (done.code, cause in done.err) == (2, True)
