import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from clouds import courtyard
from yards import write_sequence

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.offline.training.segmentation.datasets import open_labelled, store_dataset
from lidar_perception.offline.training.segmentation.recasting import recast
from lidar_perception.offline.training.segmentation.recipe import Dataset
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore, store_scans


def scan_of(elevations_deg, height_m, columns=8):
    xyz = courtyard(elevations_deg, -np.arange(columns), height_m, wall_m=10)
    allowed = np.where(xyz[..., 2] < 0.001 - height_m, bits(Label.ROAD), bits(Label.CONSTRUCTION))
    planes = [xyz[..., 0], xyz[..., 1], xyz[..., 2] + height_m, np.linalg.norm(xyz, axis=2), allowed > 0, allowed]
    return Scan(np.array(planes, np.float32), elevations_deg, 0.0, 1.0, height_m)


@pytest.mark.parametrize("height_m", [1.0, 1.8, 2.4])
def test_a_recast_scan_is_what_the_other_sensor_would_measure(height_m):
    beams = np.linspace(2, -15, 50)
    found = recast(scan_of(np.linspace(10, -30, 64), 1.8), beams, height_m)
    true = scan_of(beams, height_m)
    assert np.mean(np.abs(found.planes[:4] - true.planes[:4]).max(axis=0) < 0.02) > 0.9
    assert np.mean(found.planes[ALLOWED] == true.planes[ALLOWED]) > 0.95


def test_memory_does_not_grow_with_the_number_of_scans(tmp_path):
    scan = scan_of(np.linspace(10, -30, 4), 1.8)
    peaks = []
    for count in (500, 20_000):
        tracemalloc.start()
        folder = store_scans(((scan, "sensor") for _ in range(count)), tmp_path, str(count))
        store = ScanStore([folder, folder], 1.0)
        np.testing.assert_array_equal(store[2 * count - 1].planes, scan.planes)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 20_000


def test_changed_labels_are_read_again(tmp_path):
    folder = write_sequence(tmp_path / "00", (12,), ground=40, wall=0)
    dataset = Dataset(recordings=("00",))
    seen = set(store_dataset(dataset, tmp_path, OUR_CLASSES, tmp_path / "cache")[0].planes[ALLOWED].ravel())
    assert seen == {0, bits(Label.ROAD)}
    np.full(16 * 360, 48, "<u4").tofile(folder / "labels/000000.label")
    assert store_dataset(dataset, tmp_path, OUR_CLASSES, tmp_path / "cache")[0].planes[ALLOWED].max() == bits(
        Label.SIDEWALK
    )


def test_a_long_wait_counts_about_as_one_place(tmp_path):
    scans = [scan_of(np.linspace(10, -30, 8), 1.8, columns=360) for _ in range(4)]
    for scan, scale in zip(scans, (1, 2, 4, 8), strict=True):
        scan.planes[:4] *= scale
    waiting = store_scans([(scans[0], "")] * 20, tmp_path, "waiting")
    empty = store_scans([], tmp_path, "empty")
    driving = store_scans([(scan, "") for scan in scans], tmp_path, "driving")
    store = ScanStore([empty, waiting, empty, driving, empty], 1.0)
    drawn = np.bincount([store.at_share(share) for share in np.linspace(0, 1, 500)]) / 500
    assert len(drawn) == 24
    assert drawn.min() > 0
    assert drawn[:20].sum() == pytest.approx(1.38 / 5.38, abs=0.01)


def test_fences_are_taught_as_construction_and_not_scored(tmp_path):
    write_sequence(tmp_path / "00", (12,), ground=40, wall=51)
    dataset = Dataset(recordings=("00",))
    taught = store_dataset(dataset, tmp_path, OUR_CLASSES, tmp_path / "cache")[0].planes[ALLOWED]
    assert set(taught.ravel()) - {0} == {bits(Label.ROAD), bits(Label.CONSTRUCTION)}
    with open_labelled(dataset, tmp_path / "00", tmp_path, OUR_CLASSES) as scored:
        assert set(next(scored.sweeps).label) == {0, Label.ROAD}


def test_a_turned_part_of_a_scan_keeps_its_street():
    scan = replace(scan_of(np.linspace(10, -30, 8), 1.8, columns=360), street=np.exp(2j * np.radians(20)))
    part = scan.sector(100, 40, 1.0)
    was, now = (each.planes[0, 0, column] + 1j * each.planes[1, 0, column] for each, column in ((scan, 80), (part, 0)))
    assert now**2 / part.street == pytest.approx(was**2 / scan.street, rel=1e-4)
