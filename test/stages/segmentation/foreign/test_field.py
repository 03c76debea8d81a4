import json

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, read_clouds, records, write_bag, xyz_columns

from lidar_perception import InputError, Label, Pipeline, Settings, Sweep
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import simulate_sweeps

CLASS_MAP = """
field: class_id
confidence_field: probability
terms: Apache-2.0.
classes: [drivable_surface, car, manmade, {name: hedge, kind: vegetation, values: [3, 300]}, noise+ghost_point]
"""
VALUES = np.full(256, 2)
VALUES[[Label.ROAD, Label.SIDEWALK, Label.TERRAIN]] = 0
VALUES[[Label.SMALL_VEHICLE, Label.LARGE_VEHICLE]] = 1
VALUES[Label.VEGETATION] = 300
IDS = {0: 32, 1: 33, 2: 34, 300: 35}


@pytest.fixture
def class_map(tmp_path):
    (tmp_path / "frnet.yaml").write_text(CLASS_MAP)
    return tmp_path / "frnet.yaml"


@pytest.fixture(scope="module")
def street():
    """A street's returns, and each one's value."""
    sweep = next(simulate_sweeps(PRESETS["VLP-16"], 1, seed=1, skew=False))
    return sweep.xyz[sweep.valid], VALUES[sweep.label[sweep.valid]]


def processed(class_map, xyz, **fields):
    with Pipeline(Settings(model=str(class_map), realism={"enabled": False})) as pipeline:
        return pipeline.process(Sweep(xyz, fields=fields))


def test_autowares_cloud_feeds_the_stixels_and_the_tracker(command, class_map, street, tmp_path):
    xyz, values = street
    layout = "x:f4 y:f4 z:f4 class_id:u2 probability:f4"
    points = records(layout, **xyz_columns(xyz), class_id=values, probability=np.full(len(xyz), 0.8))
    bag = write_bag(tmp_path / "bag", [("/segmentation", cloud(points, STAMP_NS + n * 10**8)) for n in range(4)])
    assert (outcome := command("run", bag, "--model", class_map, "--out", tmp_path / "out")).code == 0, outcome.err
    first, *_ = read_clouds(tmp_path / "out/bag", "/lidar_perception/points")
    labelled = first.points["label"].ravel() > 0
    assert labelled.mean() > 0.98
    np.testing.assert_array_equal(first.points["label"].ravel()[labelled], [IDS[each] for each in values[labelled]])
    np.testing.assert_allclose(first.points["confidence"].ravel()[labelled], 0.8, atol=0.02)
    *_, stixels = read_clouds(tmp_path / "out/bag", "/lidar_perception/stixels")
    assert np.mean(stixels.points["label"][stixels.points["structure"] == 0] == IDS[0]) > 0.9
    *_, objects = read_clouds(tmp_path / "out/bag", "/lidar_perception/objects")
    assert np.isin(objects.points["label"], [IDS[1], Label.SMALL_VEHICLE, Label.LARGE_VEHICLE]).any()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["models"][0] == {"name": "frnet.yaml", "terms": "Apache-2.0.", "data": [], "non_commercial": False}
    assert "car" in summary["class_percent"]


def test_a_hidden_point_keeps_its_own_class(class_map, street):
    xyz, values = street
    walls = xyz[values == 2][::20]
    result = processed(
        class_map,
        np.r_[xyz, 1.2 * walls],
        class_id=np.r_[values, [1] * len(walls)],
        probability=np.ones(len(xyz) + len(walls)),
    )
    behind = result.label[len(xyz) :]
    assert set(behind[behind > 0]) == {IDS[1]}


@pytest.mark.parametrize(("value", "warns"), [(4, False), (255, True), (-1, True), (1.5, True), (np.nan, True)])
def test_points_without_a_class_are_anything_and_still_obstacles(class_map, street, value, warns):
    xyz, values = street
    known = processed(class_map, xyz, class_id=values, probability=np.ones(len(xyz)))
    result = processed(class_map, xyz, class_id=np.full(len(xyz), value), probability=np.ones(len(xyz)))
    assert set(result.label[result.label > 0]) == {Label.ANYTHING}
    assert set(result.stixels.label) == {Label.ANYTHING, Label.GROUND}
    assert len(result.obstacles.points) > 0.9 * len(known.obstacles.points)
    assert any("class map lacks" in each for each in result.warnings) == warns


def test_a_missing_field_is_named_with_the_nearest(class_map, street):
    xyz, values = street
    with pytest.raises(InputError, match=r"no field 'class_id'.*Did you mean 'classid'"):
        processed(class_map, xyz, classid=values)


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ("[road, gazebo]", "give 'gazebo' a kind"),
        ("[road, {name: car, values: 0}]", "2 classes have the value 0"),
        ("[car, Car]", "2 classes have the name 'car'"),
        ("[unknown]", "no entry of `classes` is a class"),
    ],
)
def test_a_wrong_class_map_is_explained(tmp_path, classes, message):
    (tmp_path / "map.yaml").write_text(f"field: class_id\nclasses: {classes}\n")
    with pytest.raises(InputError, match=message):
        Pipeline(Settings(model=str(tmp_path / "map.yaml")))
