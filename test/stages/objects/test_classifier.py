import json
import shutil

import numpy as np
import pytest

from lidar_perception import InputError, Settings
from lidar_perception.core.installation import shipped
from lidar_perception.stages.objects import ObjectStage
from lidar_perception.stages.objects.classifier import WEIGHTS_FILE, load_classifier


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(shipped("models/objects"), tmp_path / "objects")


def edit_metadata(folder, **changes):
    file = folder / "metadata.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_the_shipped_one_is_left_out_when_turned_off_or_for_commercial_use():
    assert ObjectStage().bundle.origin.non_commercial
    assert ObjectStage(Settings(objects={"classifier": False})).bundle is None
    assert ObjectStage(Settings(commercial=True)).bundle is None


def test_a_named_one_needs_terms_that_allow_commercial_use(copy):
    settings = Settings(commercial=True, objects={"model": str(copy)})
    with pytest.raises(InputError, match="non-commercial"):
        load_classifier(settings)
    edit_metadata(copy, terms="", data=[])
    assert load_classifier(settings).bundle.folder == copy


DAMAGES = {
    "has no metadata": lambda folder: (folder / "metadata.json").unlink(),
    "holds a camera model": lambda folder: edit_metadata(folder, task="camera"),
    "other features": lambda folder: edit_metadata(folder, input={"version": 99}),
    "No such file": lambda folder: (folder / WEIGHTS_FILE).unlink(),
    "Cannot read": lambda folder: (folder / WEIGHTS_FILE).write_bytes((folder / WEIGHTS_FILE).read_bytes()[:999]),
    "allow_pickle": lambda folder: np.savez(folder / WEIGHTS_FILE, np.array([print], object)),
    "does not hold the layers": lambda folder: np.savez(folder / WEIGHTS_FILE, np.zeros((3, 6))),
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_a_damaged_bundle_is_refused_with_a_remedy(copy, cause):
    DAMAGES[cause](copy)
    with pytest.raises(InputError, match=f"{cause}.*train-objects"):
        load_classifier(Settings(objects={"model": str(copy)}))
