"""`map` on a street whose every box is known."""

import json

import cv2
import numpy as np
import pytest
import yaml
from camera_world import pose, stamp
from long_street import ONCOMING_Y_M, SPEED_M_S, WALL_Y_M, oncoming_x_m, scan, write_street

from lidar_perception.core.classes import Label
from lidar_perception.core.documents import read_document
from lidar_perception.core.settings import Settings
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.outputs import OBJECT_RECORD, OBJECTS_TOPIC, POINT_RECORD, POINTS_TOPIC
from lidar_perception.io.pcd import read_pcd
from lidar_perception.io.ply import read_ply
from lidar_perception.offline.mapping import floor_plan, hindsight, survey
from lidar_perception.offline.mapping.job import WORK, map_recording
from lidar_perception.pipeline import Pipeline

SWEEPS = 24
LINE = "map drive --model classes.yaml --config settings.yaml --out out"


def mapped(folder, out="out", **options):
    settings = read_document(folder / "settings.yaml", Settings)
    settings = settings.model_copy(update={"model": str(folder / "classes.yaml")})
    return map_recording([folder / "drive"], folder / out, settings, **options)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """A folder with the drive, and its map in `out`."""
    folder = tmp_path_factory.mktemp("street")
    write_street(folder, SWEEPS)
    mapped(folder, export="pcd")
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def clouds(result, topic=POINTS_TOPIC, record=POINT_RECORD):
    bag = BagReader(result / "bag")
    try:
        return [np.frombuffer(entry.message().data.tobytes(), record) for entry in bag.entries([topic])]
    finally:
        bag.close()


def as_nav2_loads(folder):
    """A function from x and y to the cell's value, by the rules of nav2_map_server's trinary mode."""
    description = yaml.safe_load((folder / "map.yaml").read_text())
    assert (description["mode"], description["negate"], description["origin"][2]) == ("trinary", 0, 0)
    darkness = 1 - cv2.imread(str(folder / description["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    cells = np.select([darkness > description["occupied_thresh"], darkness < description["free_thresh"]], [100, 0], -1)

    def at(x, y):
        places = np.stack(np.broadcast_arrays(x, y), -1) - description["origin"][:2]
        column, row = np.moveaxis(np.floor(places / description["resolution"]).astype(int), -1, 0)
        return cells[row, column]

    return at


def test_wrong_labels_are_outvoted(street):
    for number, points in enumerate(clouds(street / "out")):
        _, true, _ = scan(number / 10)
        assert np.mean(points["label"][true == Label.CONSTRUCTION] == Label.CONSTRUCTION) > 0.97  # From 0.8.
        assert np.mean(points["label"][true == Label.POLE] == Label.POLE) > 0.9
        assert not points["label"][true == 0].any()


def test_a_mover_is_known_from_the_first_sweep_with_one_id_and_size(street):
    cars = []
    objects = clouds(street / "out", OBJECTS_TOPIC, OBJECT_RECORD)
    for number, (found, points) in enumerate(zip(objects[:10], clouds(street / "out"), strict=False)):
        (car,) = found[found["moving"] == 1]
        _, _, on_car = scan(number / 10)
        assert car["x"] == pytest.approx(oncoming_x_m(number / 10) + 2 - SPEED_M_S * number / 10, abs=1.0)
        assert car["vx"] == pytest.approx(-6, abs=1.5)
        assert points["moving"][on_car].mean() > 0.8
        assert points["moving"][~on_car].mean() < 0.005
        cars.append((car["id"], car["length"], car["label"]))
    assert len(set(cars)) == 1


def test_the_cloud_has_what_stands_and_no_trail(street):
    cloud = read_ply(street / "out/map.ply")
    x, y, z, label = (cloud[name] for name in ("x", "y", "z", "label"))
    assert not np.any((y > ONCOMING_Y_M[0] - 0.3) & (y < ONCOMING_Y_M[1] + 0.3) & (z > 0.3))
    assert np.count_nonzero((label == Label.SMALL_VEHICLE) & (x > 8.9) & (x < 13.1) & (y < -4.6)) > 300
    assert np.quantile(np.abs(np.abs(y[label == Label.CONSTRUCTION]) - WALL_Y_M), 0.99) < 0.1
    assert np.quantile(np.abs(z[label == Label.ROAD]), 0.99) < 0.1
    exported, *_ = read_pcd(street / "out/map.pcd")
    for name in ("x", "y", "z", "label"):
        np.testing.assert_array_equal(exported[name].ravel(), cloud[name])
    assert len(list((street / "out/export").glob("*.pcd"))) == SWEEPS


def test_nav2_gets_the_lanes_free_and_nothing_unseen(street):
    at = as_nav2_loads(street / "out")
    x = np.arange(2, 14, 0.1)[:, None]
    assert np.mean(at(x, np.arange(-3.5, 4.5, 0.1)) == 0) > 0.98
    assert not np.any(at(x, np.arange(-3.5, 4.5, 0.1)) == 100)
    for side in (-1, 1):
        assert (at(x, side * np.arange(WALL_Y_M + 0.5, 12, 0.1)) == -1).all()
    assert (at(x, WALL_Y_M + np.array([-0.1, 0.1])) == 100).any(axis=1).all()
    assert (at(np.arange(9.2, 12.9, 0.1), -4.75) == 100).all()
    assert at(6.1, 5.1) == 100


def test_the_poses_are_the_lidars_in_tums_format(street):
    lines = (street / "out/poses.txt").read_text().splitlines()
    assert [int(line.split()[0].replace(".", "")) for line in lines] == [stamp(n / 10) for n in range(SWEEPS)]
    expected = [(SPEED_M_S * n / 10, 0, 1.8, 0, 0, 0, 1) for n in range(SWEEPS)]
    np.testing.assert_allclose(np.loadtxt(lines)[:, 1:], expected, atol=1e-6)
    assert not (street / "out" / WORK).exists()


@pytest.mark.slow
def test_an_interrupted_job_continues_to_the_same_map(street, monkeypatch):
    monkeypatch.setattr(survey, "COMMIT_SWEEPS", 4)
    monkeypatch.setattr(hindsight, "COMMIT_SWEEPS", 4)
    monkeypatch.setattr(survey, "_LEAD_IN_SWEEPS", 10)
    calls = []

    def attempt(owner, name, most_calls):
        original = getattr(owner, name)
        calls.clear()

        def counted(*arguments, **named):
            calls.append(name)
            if len(calls) > most_calls:
                raise KeyboardInterrupt
            return original(*arguments, **named)

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, counted)
            return mapped(street, "resumed")

    for place in ((Pipeline, "process", 18), (hindsight.Hindsight, "_vote", 10), (Pipeline, "process", 3)):
        with pytest.raises(KeyboardInterrupt):
            attempt(*place)
        assert [file.name for file in (street / "resumed").iterdir()] == [WORK]
    summary = attempt(Pipeline, "process", SWEEPS)  # Only the last pass is left.
    assert summary["map"]["part_count"] == 1
    np.testing.assert_allclose(*(np.loadtxt(street / out / "poses.txt") for out in ("out", "resumed")), atol=1e-6)
    older_ids = np.unique(clouds(street / "out")[15]["object"])  # The tracks that live through the interruption.
    for whole, resumed in zip(clouds(street / "out"), clouds(street / "resumed"), strict=True):
        assert np.mean(whole["label"] == resumed["label"]) > 0.999
        on_older = np.isin(whole["object"], older_ids[older_ids > 0])
        assert np.mean((whole["object"] == resumed["object"])[on_older]) > 0.98


def test_poses_that_jump_give_two_maps_and_say_so(command, here):
    write_street(here, 14, jump_at=6)
    done = command(*LINE.split())
    assert done.code == 0, done.err
    assert "cannot be joined" in done.err
    parts = json.loads((here / "out/summary.json").read_text())["map"]["parts"]
    assert sum(part["sweeps"] for part in parts) == 14
    assert [part["folder"] for part in parts if part["folder"]] == ["parts/1", "."]
    for folder in ("out/parts/1", "out"):
        cloud = read_ply(here / folder / "map.ply")
        assert np.ptp(cloud["y"]) < 2 * WALL_Y_M + 0.5
    assert "--overwrite" in command(*LINE.split()).err


def test_far_from_the_origin_nothing_is_rounded(command, here, monkeypatch):
    laspy = pytest.importorskip("laspy")
    monkeypatch.setattr(floor_plan, "MOST_PIXELS", 20_000)
    east, north = 456_789.0, 5_432_100.0
    write_street(here, 4, start_in_odom=pose(east, north, 300))
    done = command(*LINE.split(), "--export", "las")
    assert done.code == 0, done.err
    assert "coarser" in done.err
    cloud, las = read_ply(here / "out/map.ply"), laspy.read(here / "out/map.las")
    assert np.median(np.abs(np.abs(cloud["y"][cloud["label"] == Label.CONSTRUCTION] - north) - WALL_Y_M)) < 0.01
    np.testing.assert_allclose(las.xyz, np.c_[cloud["x"], cloud["y"], cloud["z"]], rtol=0, atol=0.001)
    np.testing.assert_array_equal(las.label, cloud["label"])
    at = as_nav2_loads(here / "out")
    assert at(east + 6, north - 1) == 0
    assert not np.any(at(east + 3, north + np.arange(WALL_Y_M, 12, 0.1)) == 0)


@pytest.mark.slow
def test_without_odometry_the_estimate_places_the_sweeps(command, here):
    write_street(here, 8, odometry=False)
    assert command(*LINE.split()).code == 0
    poses = np.loadtxt(here / "out/poses.txt")
    assert len(poses) == 8
    assert poses[-1, 1] - poses[0, 1] == pytest.approx(0.7 * SPEED_M_S, abs=0.3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--export lass", "las"),
        ("--topics pionts", "points"),
        ("--report-sweeps 9", "has 2"),
        ("--lidar-topic /x", "/x"),
    ],
)
def test_mistakes_are_refused_before_any_work(command, here, flags, words):
    write_street(here, 2)
    refused = command(*LINE.split(), *flags.split())
    assert refused.code == 2
    assert words in refused.err
    assert not (here / "out").exists()


def test_a_damaged_or_foreign_work_file_is_replaced(here):
    write_street(here, 2)
    (here / "out" / WORK).mkdir(parents=True)
    (here / "out" / WORK / "map.sqlite").write_bytes(b"not a database" * 100)
    assert mapped(here)["sweeps"] == 2
