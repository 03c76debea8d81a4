from pathlib import Path

import numpy as np
import pytest

from lidar_perception import InputError, Label, open_recording
from lidar_perception.io.export import Exporter
from lidar_perception.io.outputs import POINT_RECORD

XYZ = [[1.5, 2, -3], [np.nan] * 3, [40, 5, 6], [7, 8, 9]]
LABELS = [Label.ROAD, Label.UNLABELED, Label.PERSON, Label.SMALL_VEHICLE]
CITYSCAPES = [[128, 64, 128], [220, 20, 60], [0, 0, 142]]


def exported(folder, kind, source=None):
    points = np.zeros(4, POINT_RECORD)
    points["x"], points["y"], points["z"] = np.transpose(XYZ)
    points["label"] = LABELS
    points["intensity"] = 9
    Exporter(folder, kind).write(points.reshape(2, 2), source)
    return folder / f"{source.stem if source else '000000'}.{kind}"


@pytest.mark.parametrize("kind", ["pcd", "ply", "las"])
def test_an_export_is_a_labelled_recording(tmp_path, kind):
    if kind == "las":
        pytest.importorskip("laspy")
    with open_recording(exported(tmp_path, kind)) as recording:
        (sweep,) = recording.sweeps()
    assert sweep.xyz[sweep.valid].tolist() == [XYZ[0], *XYZ[2:]]
    assert sweep.label[sweep.valid].tolist() == [1, 3, 5]
    assert sweep.shape == ((2, 2) if kind == "pcd" else None)


@pytest.mark.parametrize("kind", ["pcd", "ply"])
def test_open3d_sees_the_colours(tmp_path, kind):
    cloud = pytest.importorskip("open3d").io.read_point_cloud(str(exported(tmp_path, kind)), remove_nan_points=True)
    np.testing.assert_allclose(np.asarray(cloud.colors) * 255, CITYSCAPES)


def test_las_has_colours_and_standard_classes(tmp_path):
    cloud = pytest.importorskip("laspy").read(exported(tmp_path, "las"))
    assert (np.c_[cloud.red, cloud.green, cloud.blue] >> 8).tolist() == CITYSCAPES
    assert list(cloud.classification) == [11, 1, 1]


def test_label_files_have_semantickittis_ids_and_their_scans_names(tmp_path):
    assert np.fromfile(exported(tmp_path, "label", Path("velodyne/000042.bin")), "<u4").tolist() == [40, 0, 30, 10]
    assert np.fromfile(tmp_path / "000042.bin", "<f4")[::4].tolist() == [1.5, 0, 40, 7]


def test_labels_come_with_a_scan_that_has_the_points_of_the_other_formats(tmp_path):
    labels = exported(tmp_path, "label")
    scan = np.fromfile(labels.with_suffix(".bin"), "<f4").reshape(-1, 4)
    assert np.fromfile(labels, "<u4").tolist() == [40, 30, 10]
    assert scan.tolist() == [[*point, 9] for point in (XYZ[0], *XYZ[2:])]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'label'"):
        Exporter(tmp_path, "labels")
