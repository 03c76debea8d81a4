"""Training and validation see a sweep as the vehicle does: without the vehicle's own body."""

import numpy as np
import pytest
import torch
from clouds import STAMP_NS, cloud, courtyard, records, write_bag, xyz_columns

from lidar_perception import Sweep
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import LIDAR_CLASSES, Label
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.training.segmentation import datasets
from lidar_perception.offline.training.segmentation.recipe import Dataset, Simulation
from lidar_perception.offline.training.segmentation.scan import Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans
from lidar_perception.offline.training.segmentation.validation import Examiner
from lidar_perception.stages.segmentation.planes import RANGE

ELEVATIONS_DEG = np.linspace(-30, 10, 32)
AZIMUTHS_DEG = np.arange(360) + 0.5
ROOF_BELOW_M = 0.25
ROOF_RADIUS_M = 0.9
WALLS_M = (12, 25, 17)  # Three unrelated places.


def yard(wall_m, height_m=1.8):
    xyz = courtyard(ELEVATIONS_DEG, AZIMUTHS_DEG, height_m, wall_m).reshape(-1, 3)
    return xyz, np.where(xyz[:, 2] < 0.01 - height_m, Label.ROAD, Label.CONSTRUCTION).astype(np.uint8)


def yard_over_a_roof(wall_m):
    """The points, their labels and which are the roof's. That is labelled a car, as a camera model would have it."""
    xyz, label = yard(wall_m)
    at_roof_height = xyz * (ROOF_BELOW_M / np.maximum(-xyz[:, 2:], 1e-6))
    on_roof = np.hypot(at_roof_height[:, 0], at_roof_height[:, 1]) < ROOF_RADIUS_M
    xyz[on_roof] = at_roof_height[on_roof]
    label[on_roof] = Label.SMALL_VEHICLE
    return xyz, label, on_roof


def write_drive(path, interval_ns, *, roof_returns=True):
    messages = []
    for number, wall_m in enumerate(WALLS_M):
        xyz, label, on_roof = yard_over_a_roof(wall_m)
        if not roof_returns:
            xyz[on_roof] = np.nan
        points = records("x:f4 y:f4 z:f4 label:u1", **xyz_columns(xyz), label=label)
        messages.append(("/points", cloud(points, STAMP_NS + number * interval_ns)))
    return Dataset(recordings=(write_bag(path, messages).name,))


@pytest.mark.parametrize("interval_ns", [0, 1, 10**8, -(10**8)])
def test_a_roof_is_not_among_the_training_pixels_whatever_the_stamps(tmp_path, interval_ns):
    dataset = write_drive(tmp_path / "drive", interval_ns)
    store = datasets.store_dataset(dataset, tmp_path, OUR_CLASSES, tmp_path / "cache")
    assert store.count == len(WALLS_M)
    for number, wall_m in enumerate(WALLS_M):
        xyz, _, on_roof = yard_over_a_roof(wall_m)
        assert on_roof.mean() > 0.3
        assert not store[number].within(bits(Label.SMALL_VEHICLE)).any()
        ranges_m = store[number].planes[RANGE]
        others_m = np.linalg.norm(xyz[~on_roof], axis=1)
        np.testing.assert_allclose(np.sort(ranges_m[ranges_m > 0]), np.sort(others_m), atol=1e-3)


def test_validation_hides_the_roof_from_the_network(tmp_path):
    def inputs_of(dataset):
        inputs = []
        network = torch.nn.Conv2d(12, len(LIDAR_CLASSES), 1)
        network.register_forward_pre_hook(lambda _, given: inputs.append(given[0].clone()))
        metadata = Metadata(task="segmentation", classes=LIDAR_CLASSES, input={"version": 1})
        Examiner(network, metadata, tmp_path).scores(dataset)
        return inputs

    with_roof = inputs_of(write_drive(tmp_path / "with", 0))
    assert len(with_roof) == len(WALLS_M)
    torch.testing.assert_close(with_roof, inputs_of(write_drive(tmp_path / "without", 0, roof_returns=False)))


def test_the_ground_of_a_low_simulated_sensor_is_no_roof_after_a_high_one(tmp_path, monkeypatch):
    heights_m = iter([2.4, 0.5])

    def one_sweep(*_, **__):
        xyz, label = yard(12, next(heights_m))
        return [Sweep(xyz, label=label)]

    monkeypatch.setattr(datasets, "simulate_sweeps", one_sweep)
    store = datasets.store_simulation(Simulation(streets=2), OUR_CLASSES, tmp_path)
    assert store[1].height_m == pytest.approx(0.5, abs=0.02)
    assert np.count_nonzero(store[1].planes[RANGE]) == len(ELEVATIONS_DEG) * len(AZIMUTHS_DEG)


def test_scans_that_a_release_cached_with_the_body_are_made_anew(tmp_path):
    def scans(range_m):
        return [(Scan(np.full((6, 2, 4), range_m, np.float32), np.array([0.0, -1.0]), 0.0, 1.0, 1.8), "sensor")]

    released_name = "15166d1ad1f5e7f7"  # What the releases that kept the body called the folder of "drive".
    store_scans(scans(0.5), tmp_path, "drive").rename(tmp_path / released_name)
    store = ScanStore([store_scans(scans(10), tmp_path, "drive")], 1.0)
    assert (store[0].planes == 10).all()
