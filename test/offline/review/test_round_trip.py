"""Exports are read here as each tool reads them, edited as it would, and imported."""

import json
import shutil
import zipfile

import cv2
import numpy as np
import pytest
from camera_world import stamp
from clouds import read_clouds
from hypothesis import given
from hypothesis import strategies as st
from results import PERSON_ID, POINTS, sweep_and_xyz, write_recording, write_result
from scipy.spatial.transform import Rotation

from lidar_perception import Label, Settings, open_recording
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import COLOURS
from lidar_perception.offline.review.cuboids import cuboids_of
from lidar_perception.offline.review.export import export_for_review

POLE = {"position": [14.2, 3.2, 1.2], "rotation": [0, 0, 0], "scale": [0.6, 0.6, 6]}  # In the first sweep.


def vague_far_road(_, points):
    points["label"][(points["label"] == Label.ROAD) & (points["x"] < -20)] = Label.GROUND
    points["moving"] = points["label"] == Label.PERSON


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    recording = write_recording(folder / "in", 3, camera="image")
    result = write_result(folder / "result", range(3), recording=recording, spoil=vague_far_road)
    export_for_review(result, folder / "export", 3, Settings())
    return folder


@pytest.fixture
def export(made, tmp_path):
    return shutil.copytree(made / "export", tmp_path / "export")


@pytest.fixture
def imported(command, export, tmp_path):
    def call():
        done = command("review", "import", export, "--out", tmp_path / "new", "--overwrite")
        assert done.code == 0, done.err
        return [each.points.ravel() for each in read_clouds(tmp_path / "new/bag", POINTS)], done.err

    return call


def scan(export, number=0):
    return np.fromfile(export / f"velodyne/{number:06}.bin", "<f4").reshape(-1, 4)[:, :3]


def labels(export, number=0):
    return np.fromfile(export / f"labels/{number:06}.label", "<u4")


def matrix(text):
    return np.vstack([np.array(text.split(" "), float).reshape(3, 4), [0, 0, 0, 1]])  # One space parts the numbers.


def calibration(export):
    return {name: matrix(text) for name, text in (line.split(": ") for line in (export / "calib.txt").open())}


def share_on_their_colour(image, projection, xyz, label):
    u, v, depth = projection[:3] @ np.c_[xyz, np.ones(len(xyz))].T
    pixels = np.rint(np.c_[u, v] / depth[:, None]).astype(int)
    seen = (depth > 1) & ((pixels >= 0) & (pixels < image.shape[1::-1])).all(axis=1)
    assert seen.sum() > 1000
    return np.mean(np.abs(image[pixels[seen, 1], pixels[seen, 0], ::-1] - COLOURS[label[seen]].astype(int)).max(1) < 40)


def test_point_labeler_finds_scans_labels_poses_and_images_that_fit(export):
    sweep, xyz = sweep_and_xyz(0)
    np.testing.assert_array_equal(scan(export), xyz[sweep.valid])
    of_person = labels(export)[sweep.label[sweep.valid] == Label.PERSON]
    assert set(of_person.tolist()) == {254 | (PERSON_ID - 65535) << 16}
    assert set(labels(export).tolist()) - set(of_person.tolist()) == {0, 40, 50, 80}
    to_camera, projection = (calibration(export)[name] for name in ("Tr", "P2"))
    for number, line in enumerate((export / "poses.txt").read_text().splitlines()):
        pose = np.linalg.inv(to_camera) @ matrix(line) @ to_camera
        pole = scan(export, number)[labels(export, number) == 80] @ pose[:3, :3].T + pose[:3, 3]
        np.testing.assert_allclose(pole[:, :2].mean(axis=0), (14.1, 3.1), atol=0.1)
    image = cv2.imread(str(export / "image_2/000000.jpg"))
    assert share_on_their_colour(image, projection @ to_camera, scan(export), sweep.label[sweep.valid]) > 0.93


def test_every_tool_gets_the_same_points_and_the_same_track(export, tmp_path):
    zipfile.ZipFile(export / "cvat/data.zip").extractall(tmp_path / "task")
    for folder in (export, export / "sustechpoints/lidar", tmp_path / "task/pointcloud"):
        with open_recording(folder) as recording:
            for number, sweep in zip(range(3), recording.sweeps(), strict=True):
                np.testing.assert_array_equal(sweep.xyz, scan(export, number))
    assert (tmp_path / "task/related_images/000002_pcd/cam.jpg").exists()
    (box,) = json.loads((export / "sustechpoints/label/000001.json").read_text())
    assert (box["obj_type"], box["obj_id"]) == ("Pedestrian", str(PERSON_ID))
    assert box["psr"]["position"] == {"x": 8.3, "y": -3.3, "z": -0.85}
    task = cvat_annotations(export)
    names = [label["name"] for label in json.loads((export / "cvat/labels.json").read_text())]
    shapes = [shape for item in task["items"] for shape in item["annotations"]]
    assert [(names[each["label_id"]], each["attributes"]["track_id"]) for each in shapes] == [("Pedestrian", 0)] * 3
    assert shapes[1]["scale"] == [0.6, 0.6, 1.9]


def test_the_calibration_for_sustechpoints_fits_its_image(export):
    sweep, _ = sweep_and_xyz(0)
    camera = json.loads((export / "sustechpoints/calib/camera/cam.json").read_text())
    projection = np.reshape(camera["intrinsic"], (3, 3)) @ np.reshape(camera["extrinsic"], (4, 4))[:3]
    image = cv2.imread(str(export / "sustechpoints/camera/cam/000000.jpg"))
    assert share_on_their_colour(image, projection, scan(export), sweep.label[sweep.valid]) > 0.93


def test_an_untouched_export_comes_back_as_it_was_with_rings_and_mounting(made, imported, tmp_path):
    assert imported()[1] == ""
    pairs = zip(read_clouds(tmp_path / "new/bag", POINTS), read_clouds(made / "result/bag", POINTS), strict=True)
    for new, old in pairs:
        assert (new.stamp_ns, new.frame, new.points.shape) == (old.stamp_ns, old.frame, (900, 16))
        np.testing.assert_array_equal(new.xyz, old.xyz)
        np.testing.assert_array_equal(new.points["label"], old.points["label"])
        assert (new.points["ring"] == np.arange(16))[np.isfinite(new.points["x"])].all()
    with open_recording(tmp_path / "new") as recording:
        next(recording.sweeps())
        assert recording.motion.transform("base_link", "lidar", 0)[2, 3] == 1.8


def test_corrected_points_come_back_and_win_over_boxes(export, imported):
    values = labels(export)
    person = np.flatnonzero(values >> 16)
    values[person[:5]] = 70
    values[values == 80] = 51  # A fence.
    values[np.flatnonzero(values == 40)[:7]] = 1234
    values.tofile(export / "labels/000000.label")
    edit_scene(export, lambda boxes: boxes[0].update(obj_type="Cyclist"))
    (first, second, _), said = imported()
    first = first[np.isfinite(first["x"])]
    assert (first["label"][person[:5]] == Label.VEGETATION).all()
    assert np.mean(first["label"][person[5:]] == Label.RIDER) > 0.85
    assert (first["label"][values == 51] == Label.CONSTRUCTION).all()
    assert (first["confidence"][values == 51] == 1).all()
    assert not first["label"][values == 1234].any()
    assert "7 points of" in said
    assert Label.PERSON in second["label"]


def edit_scene(export, change):
    file = export / "sustechpoints/label/000000.json"
    boxes = json.loads(file.read_text())
    change(boxes)
    file.write_text(json.dumps(boxes))


def cvat_annotations(export):
    return json.loads(zipfile.ZipFile(export / "cvat/annotations.zip").read("annotations/default.json"))


def with_sustechpoints(export, box):
    shape = {part: dict(zip("xyz", values, strict=True)) for part, values in box.items()}
    edit_scene(export, lambda boxes: boxes.__setitem__(0, {"obj_id": "undefined", "obj_type": "Truck", "psr": shape}))


def with_cvat(export, box):
    task = cvat_annotations(export)
    task["categories"]["label"]["labels"].append({"name": "Tram"})
    shapes = task["items"][0]["annotations"]
    shapes.append(shapes[0] | box | {"label_id": len(task["categories"]["label"]["labels"]) - 1})
    shapes[0]["attributes"] = {"outside": True}
    task["items"][1]["annotations"][0]["position"][0] += 0.004  # Rounding is no edit.
    for item in task["items"]:
        item["id"] = f"pointcloud/{item['id']}"
    with zipfile.ZipFile(export / "cvat/task_7_annotations.zip", "w") as archive:
        archive.writestr("annotations/Train.json", json.dumps(task))


def with_a_spreadsheet(export, box):
    lines = (export / "boxes.csv").read_text().splitlines()
    lines[1] = ",".join(map(str, [stamp(0) + 100, "Bus", *box["position"], *box["scale"], 0]))
    (export / "boxes.csv").write_text("\r\n".join(lines))


@pytest.mark.parametrize("edit", [with_sustechpoints, with_cvat, with_a_spreadsheet])
def test_a_new_box_labels_its_points_and_a_deleted_one_frees_them(export, imported, edit):
    edit(export, POLE)
    (first, second, _), said = imported()
    truth = sweep_and_xyz(0)[0].label
    assert set(truth[first["label"] == Label.LARGE_VEHICLE].tolist()) == {Label.POLE}
    assert np.mean(first["label"][truth == Label.POLE] == Label.LARGE_VEHICLE) > 0.85
    assert np.mean(first["label"][truth == Label.PERSON] == 0) > 0.85
    assert (second["confidence"][second["label"] > 0] < 1).all()
    assert said == ""


@pytest.mark.parametrize(
    ("edit", "place"),
    [(with_sustechpoints, "Box 1 of"), (with_cvat, "Box 2 of frame 000000"), (with_a_spreadsheet, "line 2 of")],
)
def test_a_box_without_a_point_is_reported(export, imported, edit, place):
    edit(export, POLE | {"position": [0, 0, 50]})
    said = imported()[1]
    assert place in said
    assert "found no point" in said


def test_boxes_without_a_sweep_and_sweeps_without_labels_are_reported(export, imported):
    shutil.copy(export / "sustechpoints/label/000000.json", export / "sustechpoints/label/000009.json")
    with (export / "boxes.csv").open("a") as file:
        file.write(f"{stamp(5)},Car,1,2,3,1,1,1,0\n")
    (export / "labels/000001.label").unlink()
    sweeps, said = imported()
    assert len(sweeps) == 2
    for words in ("000009.json found no sweep", "line(s) 5, found no sweep", "Sweep 000001 is left out"):
        assert words in said


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("labels/000001.label", b"1234", "no longer holds"),
        ("original/000001.npz", b"PK", "damaged"),
        ("cvat/back.zip", b"PK", "Datumaro 3D"),
        ("sustechpoints/label/000000.json", b"[{", "not valid JSON"),
        ("sustechpoints/label/000000.json", b'[{"obj_type": "Car"}]', "psr"),
        ("review.json", b'{"format_version": 2}', "Upgrade"),
    ],
)
def test_a_damaged_file_is_named_and_nothing_is_written(command, export, tmp_path, file, content, words):
    (export / file).write_bytes(content)
    done = command("review", "import", export, "--out", tmp_path / "new")
    assert done.code == 2
    assert words in done.err
    assert file in done.err
    assert not (tmp_path / "new").exists()


def test_an_unknown_class_is_refused_with_a_suggestion(command, export, tmp_path):
    edit_scene(export, lambda boxes: boxes[0].update(obj_type="Ciclist"))
    assert "Did you mean 'Cyclist'" in command("review", "import", export, "--out", tmp_path / "new").err


def test_an_older_result_whose_recording_has_moved(command, made, tmp_path):
    result = write_result(tmp_path / "old", range(3), old=True)
    done = command("review", "export", result, "--out", tmp_path / "a", "--worst", 2)
    assert done.code == 0
    assert len(list((tmp_path / "a/velodyne").iterdir())) == 2
    assert np.mean(labels(tmp_path / "a")[labels(tmp_path / "a") & 0xFFFF == 30] >> 16 > 0) > 0.85
    assert not (tmp_path / "a/image_2").exists()
    assert "--overwrite" in command("review", "export", result, "--out", tmp_path / "a").err
    assert "does not exist" in command("review", "export", result, "--out", tmp_path / "b", "--recording", "x").err
    assert "is not a result" in command("review", "export", tmp_path / "a", "--out", tmp_path / "b").err
    assert "has no /lidar_perception/points" in command("review", "export", made / "in", "--out", tmp_path / "b").err


def test_a_recording_that_is_gone_is_named(tmp_path, caplog):
    export_for_review(write_result(tmp_path / "old", range(1), old=True), tmp_path / "a", 1, Settings())
    assert "gone. Its cameras are left out. Name the recording with --recording." in caplog.text


@given(st.tuples(*[st.floats(-1.5, 1.5)] * 3))
def test_a_box_about_a_tilted_lidar_holds_its_points(turn_rad):
    rotation = Rotation.from_rotvec(turn_rad)
    values = dict(zip(("qx", "qy", "qz", "qw"), rotation.as_quat(), strict=True))
    values |= {"x": 5, "y": 0, "z": 0, "length": 4, "width": 2, "height": 1, "id": 1, "label": 5}
    (cuboid,) = cuboids_of({name: np.array([value]) for name, value in values.items()}, OUR_CLASSES.kinds)
    in_box = [[0, 0, 0], [1.9, 0.9, 0.4], [0.9, 1.9, 0], [0, 0, -0.45], [0, 0, 0.7]]
    assert cuboid.points(rotation.apply(in_box) + np.array([5, 0, 0])).tolist() == [0, 1]
    x, y, z = (Rotation.from_rotvec(angle * axis) for angle, axis in zip(cuboid.euler_rad, np.eye(3), strict=True))
    np.testing.assert_allclose((x * y * z).as_matrix(), rotation.as_matrix(), atol=1e-3)  # As three.js turns it.
