import csv
from itertools import combinations
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.autolabel.boxes import read_boxes
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.simulation.drive import START_NS, Drive
from lidar_perception.offline.simulation.mesh import join
from lidar_perception.offline.simulation.scene import Scene
from lidar_perception.offline.simulation.street import BLOCK_M
from lidar_perception.offline.simulation.town import Town
from lidar_perception.offline.simulation.town.ground import Ground, bay_of, driveway_of
from lidar_perception.offline.simulation.town.layout import SIDES, Layout
from lidar_perception.offline.training.segmentation.recipe import Recipe

VLP_16 = PRESETS["VLP-16"]
HDL_32E = PRESETS["HDL-32E"]
EXACT = {"range_noise_m": 0, "dropouts": False}


@pytest.fixture(scope="module")
def drive():
    return Drive(10, world="town")


def inside(xyz, box, margin_m):
    x, y, z = (xyz - (box.x, box.y, box.z)).T
    along = x * np.cos(box.yaw) + y * np.sin(box.yaw)
    across = y * np.cos(box.yaw) - x * np.sin(box.yaw)
    return (np.array([box.length, box.width, box.height]) / 2 + margin_m > np.abs([along, across, z]).T).all(axis=1)


def from_above(scene, points):
    """The height and the label of what lies under each point's place."""
    hits = scene.cast(points + np.array([0, 0, 9]), np.tile((0, 0, -1), (len(points), 1)))
    return points[:, 2] + 9 - hits.distance_m, hits.label


def test_a_drive_shows_every_class(drive):
    sweeps = [drive.scan(HDL_32E, time_s)[0] for time_s in (0, 2, 4)]
    assert {label for sweep in sweeps for label in sweep.label[sweep.valid]} == set(range(Label.ROAD, Label.SKY))


def test_every_point_of_a_road_user_lies_in_a_true_box(drive):
    sweep, _ = drive.scan(HDL_32E, 1.0, skew=False, **EXACT)
    xyz = sweep.xyz[WITHIN[sweep.label, Label.DYNAMIC_OBSTACLE]]
    assert len(xyz) > 1000
    assert np.any([inside(xyz, box, 0.15) for box in drive.boxes(1.0)], axis=0).all()


def test_ids_last_and_velocities_are_the_boxes_own_motion(drive):
    def in_world(time_s):
        pose = drive.route.poses(np.array([time_s]))[0] @ drive.mounting
        boxes = drive.boxes(time_s)
        assert len({box.id for box in boxes}) == len(boxes)
        assert all(0 < box.id < 2**32 for box in boxes)
        return {box.id: (box, pose @ (box.x, box.y, box.z, 1), pose[:2, :2] @ (box.vx, box.vy)) for box in boxes}

    before = in_world(1.0)
    after = in_world(1.1)
    moving = set()
    for identity, (box, place, velocity) in before.items():
        if np.hypot(box.x, box.y) < 80:
            _, later_place, later_velocity = after[identity]
            np.testing.assert_allclose((later_place - place)[:2] / 0.1, (velocity + later_velocity) / 2, atol=0.2)
            moving |= {box.label} if np.hypot(*velocity) > 0.5 else set()
    assert {Label.PERSON, Label.SMALL_VEHICLE} <= moving


def test_a_beam_meets_a_mover_where_it_is_when_the_beam_leaves(drive):
    fastest = max((box for box in drive.boxes(1.0) if np.hypot(box.x, box.y) < 50), key=lambda box: abs(box.vx))
    pose = drive.route.poses(np.array([1.0]))[0] @ drive.mounting
    x, y = np.mgrid[-8:8:0.1, -3:3:0.1].reshape(2, -1)
    origins = (pose @ (fastest.x, fastest.y, fastest.z, 1))[:3] + np.column_stack([x, y, np.full(len(x), 2.2)])
    down = np.tile(np.float32([0, 0, -1]), (len(x), 1))
    late = drive.cast(origins, down, 1.0, -0.1).label
    assert (late != drive.cast(origins, down, 0.9).label).sum() < 0.2 * (
        late != drive.cast(origins, down, 1.0).label
    ).sum()


@pytest.mark.parametrize("seed", range(4))
def test_nobody_runs_into_anybody(seed):
    town = Town(seed)
    route = town.layout.route

    def outline(pose, bounds):
        centre = pose[:2, :3] @ bounds.mean(axis=0) + pose[:2, 3]
        return tuple(centre), tuple(np.ptp(bounds, axis=0)[:2]), np.degrees(np.arctan2(pose[1, 0], pose[0, 0]))

    standing = [outline(user.user_in_world, user.bounds) for user in town.block(0)[1]]
    assert not any(cv2.rotatedRectangleIntersection(*pair)[0] for pair in combinations(standing, 2))
    for time_s in np.arange(0, 6, 0.5):
        users = [mover.at(time_s) for mover in town.traffic.around(time_s)]
        outlines = [outline(user.user_in_world, user.bounds) for user in users]
        outlines.append(outline(route.poses(np.array([time_s]))[0], np.array([(-2.3, -0.9, 0), (2.3, 0.9, 1.5)])))
        for one, other in [*combinations(outlines, 2), *((one, other) for one in outlines for other in standing)]:
            assert cv2.rotatedRectangleIntersection(one, other)[0] == cv2.INTERSECT_NONE


@pytest.mark.parametrize("seed", range(4))
def test_the_ground_has_no_gap_and_lies_where_things_are_put(seed):
    layout = Layout(seed)
    rng = np.random.default_rng(seed)
    grounds = [Ground(layout, block, side) for block in (0, 1) for side in SIDES]
    scene = Scene(join(ground.mesh(rng) for ground in grounds))
    for ground in grounds:
        points = ground.point(ground.start_m + rng.uniform(0.1, BLOCK_M - 0.1, 3000), rng.uniform(0, 14, 3000))
        errors_m = np.abs(from_above(scene, points)[0] - points[:, 2])
        assert errors_m.max() < 0.2
        assert np.median(errors_m) < 0.01
    out = np.linspace(0, 100, 400)
    np.testing.assert_allclose(grounds[0].point(BLOCK_M, out), grounds[2].point(BLOCK_M, out), atol=1e-3)


def test_kerbs_go_round_bays_and_are_lowered_at_driveways():
    def suits(ground):
        has_both = any(plot.has_bay and plot.driveway_m for plot in ground.plots)
        return has_both and ground.profile.kerb_height_m > 0.1 and not any(map(ground.layout.junction, (-1, 0, 1)))

    ground = next(filter(suits, (Ground(Layout(seed), 0, 1) for seed in range(1000))))
    plot = next(plot for plot in ground.plots if plot.has_bay and plot.driveway_m)
    scene = Scene(ground.mesh(np.random.default_rng(0)))

    def step_m(along, behind_m):
        out = ground.profile.kerb_out_m + behind_m + np.array([-0.05, 0.08])
        heights, labels = from_above(scene, ground.point(along, out))
        assert (labels == Label.ROAD).tolist() == [True, False]
        return heights[1] - heights[0]

    assert step_m(np.mean(driveway_of(plot)), 0) < 0.05
    assert step_m(np.mean(bay_of(plot)), 2.1) > 0.09


def test_each_beam_keeps_a_bias_of_its_own(drive):
    def biases_m(time_s):
        exact, _ = drive.scan(HDL_32E, time_s, **EXACT)
        biased, _ = drive.scan(HDL_32E, time_s, range_noise_m=1e-4, dropouts=False)
        errors = np.linalg.norm(biased.xyz, axis=1) - np.linalg.norm(exact.xyz, axis=1)
        return np.array([np.median(errors[(exact.ring == ring) & (exact.label == Label.ROAD)]) for ring in range(10)])

    first = biases_m(0.0)
    assert first.std() > 0.002
    np.testing.assert_allclose(biases_m(2.0), first, atol=0.002)


def test_a_bag_repeats_the_seeds_town_and_its_truth_has_the_boxes(tmp_path, drive):
    drive.scan(VLP_16, 3.0)  # What was seen before must not matter.
    write_drive(tmp_path / "bag", sensor=VLP_16, sweeps=2, seed=10, truth=tmp_path / "truth", world="town")
    expected = drive.boxes(0.1)
    stamp_ns = START_NS + 10**8
    np.testing.assert_allclose(
        read_boxes(tmp_path / "truth/boxes.csv")[stamp_ns], [box[1:9] for box in expected], atol=1e-3
    )
    rows = csv.DictReader((tmp_path / "truth/boxes.csv").read_text().splitlines())
    written = [(int(row["id"]), float(row["vx"])) for row in rows if int(row["stamp_ns"]) == stamp_ns]
    assert written == [(box.id, round(box.vx, 3)) for box in expected]


def test_a_still_world_says_that_it_has_no_boxes():
    with pytest.raises(InputError, match="town"):
        Drive(0).boxes(0)


def test_the_open_recipe_learns_from_simulation_alone():
    recipe = Recipe.model_validate(
        yaml.safe_load((Path(__file__).parents[3] / "config/training/open.yaml").read_text())
    )
    assert recipe.simulation.streets > 0
    assert not any([recipe.train, recipe.calibration, recipe.validation, recipe.init])
