import numpy as np
import pytest
from clouds import cloud, records, write_bag, xyz_columns
from yards import write_yards

from lidar_perception.core.classes import Label
from lidar_perception.offline.training import loop
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.scan import Scan, bits
from lidar_perception.offline.training.segmentation.shapes import generation
from lidar_perception.offline.training.segmentation.shapes.fitting import ShapeModel
from lidar_perception.offline.training.segmentation.shapes.surface import SIDE, instance_of, size_of, surface_of
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans

RADIUS_M = 0.5
HEIGHT_M = 1.7
SENSOR_M = 1.8


def square(person_m):
    """Rays cast at a road, a wall 30 m away and, on the x axis, a person who is a cylinder."""
    elevations_deg = np.linspace(2, -22, 64)
    azimuth, slope = np.meshgrid(np.radians(20 - 0.2 * np.arange(200)), np.tan(np.radians(elevations_deg)))
    inside = RADIUS_M**2 - (person_m * np.sin(azimuth)) ** 2
    to_person = person_m * np.cos(azimuth) - np.sqrt(np.abs(inside))
    to_person[(inside < 0) | (SENSOR_M + slope * to_person > HEIGHT_M)] = np.inf
    hits = np.array([to_person, np.where(slope < 0, -SENSOR_M / slope, np.inf), np.full_like(slope, 30)])
    flat = hits.min(axis=0)
    label = np.array([Label.PERSON, Label.ROAD, Label.CONSTRUCTION])[hits.argmin(axis=0)]
    xyz = flat * np.cos(azimuth), flat * np.sin(azimuth), SENSOR_M + flat * slope
    planes = [*xyz, flat * np.hypot(1, slope), np.full_like(flat, 0.7), np.vectorize(bits)(label)]
    return Scan(np.array(planes, np.float32), elevations_deg, 20.0, 0.2, SENSOR_M), label


@pytest.fixture
def bank(tmp_path):
    return InstanceBank([ScanStore([store_scans([(square(6)[0], "")], tmp_path, "")], 1.0)])


def figures(count, rng):
    """Tall figures narrow towards the top, and short ones towards the bottom. Stretching cannot do that."""
    sizes_m = rng.uniform([0.3, 0.5, 1.0], [0.6, 1.0, 2.0], (count, 3)).astype(np.float32)
    up, left = np.meshgrid(*[np.linspace(1, -1, SIDE)] * 2, indexing="ij")
    taper = 1.5 * (sizes_m[:, 2, None, None] - 1.5)
    surfaces = np.ones((count, SIDE, SIDE, 5), np.float32)
    surfaces[..., 0] = 2 * left**2 - 1
    surfaces[..., 1] = left * (1 - taper * up) / (1 + abs(taper))
    surfaces[..., 2] = up
    surfaces[..., :3] *= sizes_m[:, None, None] / 2
    return surfaces, np.full(count, Label.PERSON)


def test_a_surface_has_the_size_of_what_the_sensor_sees(bank):
    ((person,),) = bank.rare().values()
    scan, label = square(6)
    seen_m = np.ptp(scan.planes[:3, label == Label.PERSON], axis=1)
    np.testing.assert_allclose(size_of(surface_of(person)), seen_m, atol=0.06)


def test_a_pasted_surface_is_the_object_again_and_takes_its_share(bank):
    ((kind, (person,)),) = bank.rare().items()
    rng = np.random.default_rng(0)
    bank.add_generated({kind: [instance_of(surface_of(person), person, bits(Label.RIDER), rng)]}, 0.75)
    empty = square(100)[0]
    generated = 0
    real = 0
    for _ in range(120):
        scan = empty.rows(np.arange(64))
        bank.inject(scan, 1, rng, margin=40)
        real += scan.within(bits(Label.PERSON)).any()
        x, y, z, _, intensity, _ = scan.planes[:, scan.within(bits(Label.RIDER))]
        if len(x):
            generated += 1
            circle = np.c_[2 * x, 2 * y, np.ones(len(x))]
            centre_x, centre_y, rest = np.linalg.lstsq(circle, x**2 + y**2, rcond=None)[0]
            assert np.sqrt(rest + centre_x**2 + centre_y**2) == pytest.approx(RADIUS_M, rel=0.15)
            assert z.max() == pytest.approx(HEIGHT_M, abs=0.35)
            np.testing.assert_allclose(intensity, 0.7, atol=1e-3)
    assert generated / (generated + real) == pytest.approx(0.75, abs=0.1)


def test_the_size_is_met_and_decides_the_shape(tmp_path):
    rng = np.random.default_rng(0)
    model = ShapeModel(*figures(60, rng), 300, tmp_path)
    true, labels = figures(100, rng)
    made = model.generate(labels, size_of(true), rng)
    assert np.abs(size_of(made) / size_of(true) - 1).mean() < 0.05
    tapers = [np.ptp(each[:, -3:, :, 1], axis=(1, 2)) - np.ptp(each[:, :3, :, 1], axis=(1, 2)) for each in (made, true)]
    assert np.corrcoef(tapers)[0, 1] > 0.8


def test_an_interrupted_generator_continues_exactly(tmp_path, monkeypatch):
    surfaces, labels = figures(8, np.random.default_rng(0))
    losses_of = ShapeModel._losses
    taken = []

    def generated(cache):
        return ShapeModel(surfaces, labels, 4, cache).generate(labels, size_of(surfaces), np.random.default_rng(0))

    def interrupted(model, step):
        taken.append(step)
        if len(taken) == 3:
            raise KeyboardInterrupt
        return losses_of(model, step)

    whole = generated(tmp_path / "whole")
    monkeypatch.setattr(loop, "_SAVE_EVERY_S", -1)
    monkeypatch.setattr(ShapeModel, "_losses", interrupted)
    with pytest.raises(KeyboardInterrupt):
        generated(tmp_path / "parts")
    np.testing.assert_array_equal(generated(tmp_path / "parts"), whole)
    assert taken == [0, 1, 2, 2, 3]


def test_a_recipe_pastes_shapes_or_says_why_not(command, tmp_path, small_crops, monkeypatch):
    monkeypatch.setattr(generation, "_PER_KIND", 10)
    scan, label = square(6)
    xyz = scan.planes[:3].reshape(3, -1).T - [0, 0, SENSOR_M]
    points = records("x:f4 y:f4 z:f4 label:u1", **xyz_columns(xyz), label=label.ravel())
    write_bag(tmp_path / "people", [("/points", cloud(points))])
    write_yards(tmp_path / "empty", (12,), wall=Label.CONSTRUCTION)

    def train(data, more, out="refused"):
        (tmp_path / "recipe.yaml").write_text(f"train: [recordings: [{data}]]\nsteps: 1\ncrops: 1\n{more}")
        return command("train", "--recipe", tmp_path / "recipe.yaml", "--data", tmp_path, "--out", tmp_path / out)

    assert train("people", "shapes: {share: 1, steps: 10}", "generated").code == train("people", "", "real").code == 0
    assert not load_run(tmp_path / "generated").samples.equal(load_run(tmp_path / "real").samples)
    for cause, outcome in {
        "shows no person": train("empty", "shapes: {}"),
        "augmentation.inject": train("people", "shapes: {}\naugmentation: {inject: false}"),
    }.items():
        assert outcome.code == 2
        assert cause in outcome.err
