"""The planners' topics in `run`'s bag, their scores, and the files that let other programs take them."""

import json

import numpy as np
import pytest
from nav2_model import SCAN_RANGE_MAX_M, shipped_costmap, sources_of
from scipy.spatial.transform import Rotation

from lidar_perception import Settings
from lidar_perception.core.installation import shipped
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.io import outputs
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.cloud import cloud_columns, stamp_of
from lidar_perception.offline.run import run
from lidar_perception.offline.simulation.drive import simulate_sweeps

SETTINGS = Settings(realism={"enabled": False}, odometry={"enabled": False})


def result_of(folder, rotation):
    sweep = next(simulate_sweeps(PRESETS["HDL-32E"], 1, seed=1))
    np.c_[rotation.apply(sweep.xyz), sweep.intensity / 255][sweep.valid].astype("<f4").tofile(folder / "scan.bin")
    run([folder / "scan.bin"], folder / "out", SETTINGS)
    bag = BagReader(folder / "out/bag")
    messages = {entry.topic: entry.message() for entry in bag.entries(list(bag.topics))}
    bag.close()
    return folder / "out", messages


@pytest.fixture(scope="module")
def level(tmp_path_factory):
    return result_of(tmp_path_factory.mktemp("level"), Rotation.identity())


def assert_scan_and_grid_show(xyz, messages):
    scan = messages[outputs.SCAN_TOPIC]
    grid = messages[outputs.GRID_TOPIC]
    bearing = np.rint((np.arctan2(xyz[:, 1], xyz[:, 0]) - scan.angle_min) / scan.angle_increment).astype(int)
    assert np.mean(scan.ranges[bearing % len(scan.ranges)] < np.hypot(xyz[:, 0], xyz[:, 1]) + 0.1) > 0.98
    corner = grid.info.origin.position
    within_grid = xyz[np.abs(xyz).max(axis=1) < 29, :2]
    column, row = ((within_grid - (corner.x, corner.y)) / grid.info.resolution).astype(int).T
    assert np.mean(grid.data[row * grid.info.width + column] == 100) > 0.95


def obstacle_points(messages):
    return np.stack([cloud_columns(messages[outputs.OBSTACLES_TOPIC])[axis].ravel() for axis in "xyz"], axis=1)


def test_the_topics_agree_in_the_clouds_frame(level):
    _, messages = level
    assert "/tf" not in messages
    assert {each.header.frame_id for each in messages.values()} == {"velodyne"}
    assert_scan_and_grid_show(obstacle_points(messages), messages)


def test_an_upside_down_lidar_gets_a_level_frame(tmp_path):
    _, messages = result_of(tmp_path, Rotation.from_euler("x", 180, degrees=True))
    (link,) = messages["/tf"].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("velodyne", messages[outputs.SCAN_TOPIC].header.frame_id)
    rotation = Rotation.from_quat([getattr(link.transform.rotation, part) for part in "xyzw"])
    assert_scan_and_grid_show(rotation.inv().apply(obstacle_points(messages)), messages)


def test_objects_are_scored_against_a_boxes_file(level, command, tmp_path):
    out, messages = level
    found = {name: values.ravel() for name, values in cloud_columns(messages[outputs.OBJECTS_TOPIC]).items()}
    cars = np.flatnonzero(found["label"] == 5)
    car = cars[np.hypot(found["x"], found["y"])[cars].argmin()]
    box = [found[name][car] for name in ("x", "y", "z", "length", "width", "height", "yaw")]
    rows = [np.add(box, (0.3, 0.4, 0, 0, 0, 0, np.pi)), (0, 0, -1, 12, 12, 3, 0), (0, 0, 50, 4, 2, 2, 0)]

    def write(stamp_ns):
        lines = (f"{stamp_ns},small_vehicle,{','.join(map(str, row))}\n" for row in rows)
        (tmp_path / "boxes.csv").write_text("stamp_ns,class,x,y,z,length,width,height,yaw\n" + "".join(lines))
        return tmp_path / "boxes.csv"

    scores = json.loads(command("evaluate", out, write(stamp_of(messages[outputs.OBJECTS_TOPIC])), "--json").out)
    expected = {"true": 2, "recall_percent": 50, "precision_percent": 100 / len(cars), "centre_error_m": 0.5}
    assert scores["boxes"] == {"small_vehicle": pytest.approx(expected | {"yaw_error_deg": 0}, abs=0.01)}
    assert "small_vehicle" in command("evaluate", out, tmp_path / "boxes.csv").out
    done = command("evaluate", out, write(77 * 10**9))
    assert (done.code, "no stamp in common" in done.err) == (2, True)


def test_objects_are_scored_against_instances(real_data, command, tmp_path):
    for folder, name in (("velodyne", "000000.bin"), ("labels", "000000.label")):
        (tmp_path / "00" / folder).mkdir(parents=True)
        (tmp_path / "00" / folder / name).symlink_to(real_data / "semantickitti/sequences/00" / folder / name)
    run([tmp_path / "00"], tmp_path / "out", SETTINGS)
    scores = json.loads(command("evaluate", tmp_path / "out", tmp_path / "00", "--json").out)
    assert scores["objects"]["classes"]["small_vehicle"] > 70


def test_nav2_clears_but_never_marks_at_infinity(level):
    layer = shipped_costmap()["obstacle_layer"]
    for source in sources_of(layer):
        assert level[1][source["topic"]].__msgtype__.endswith(source["data_type"])
        assert source["min_obstacle_height"] < -100 < 100 < source["max_obstacle_height"]
    scan = layer["scan"]
    assert scan["inf_is_valid"]
    assert (
        scan["obstacle_max_range"] < scan["raytrace_max_range"] < level[1][scan["topic"]].range_max == SCAN_RANGE_MAX_M
    )


def test_the_foxglove_layout_shows_the_bags_topics(level):
    layout = json.loads(shipped("config/foxglove_layout.json").read_text())
    assert set(layout["configById"][layout["layout"]["first"]]["topics"]) == set(level[1])
