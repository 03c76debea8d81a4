"""The shipped Nav2 configuration, in a model of Nav2's costmap."""

import numpy as np
import pytest
import yaml
from lots import block, cast
from nav2_model import Costmap, bearings, shipped_costmap, sources_of

from lidar_perception import Pipeline, Settings
from lidar_perception.core.classes import Label
from lidar_perception.core.installation import shipped
from lidar_perception.io import outputs
from lidar_perception.nodes.definitions import InputSettings

BEARINGS = Settings().obstacles.scan_bearings
RANGE_NOISE_M = 0.02
BESIDE_A_WALL_M = 0.5
LIDAR_RANGE_M = 100.0


def fully_marked(parameters, sensor_xy, count=BEARINGS):
    """A costmap in which everything has been marked that can be, by a ring of obstacles that closes in."""
    costmap = Costmap(parameters)
    reach_m = max(source["obstacle_max_range"] for source in sources_of(parameters["obstacle_layer"])) + 1
    for radius_m in np.arange(reach_m, 0.5, -parameters["resolution"] / 2):
        costmap.update(sensor_xy, np.full(count, radius_m), bearings(count) * radius_m)
    return costmap


def with_scan_source(**changes):
    parameters = shipped_costmap()
    parameters["obstacle_layer"]["scan"] |= changes
    return parameters


@pytest.mark.parametrize("sensor_xy", [(0.01, 0.01), (0.12, 0.2), (0.24, 0.03)])
@pytest.mark.parametrize(("count", "changes"), [(BEARINGS, {}), (1440, {"obstacle_max_range": 12.0})])
def test_one_scan_of_open_ground_clears_all_that_can_be_marked(sensor_xy, count, changes):
    sensor_xy = np.array(sensor_xy)
    costmap = fully_marked(with_scan_source(**changes), sensor_xy, count)
    assert len(costmap.lethal) > 2500
    costmap.update(sensor_xy, np.full(count, np.inf))
    assert not len(costmap.lethal)


@pytest.mark.parametrize("wall_m", [3, 4, 6, 10, 18])
def test_between_walls_a_rare_cell_lasts_until_the_vehicle_moves(wall_m):
    """Nav2 draws its rays to the middles of the walls' cells, so they can pass a cell at any range."""
    random = np.random.default_rng(wall_m)
    start_xy = random.random(2)
    yaw = random.uniform(0, 2 * np.pi)
    along = np.array([np.cos(yaw), np.sin(yaw)])
    across = np.array([-along[1], along[0]])
    ranges_m = wall_m / np.abs(bearings(BEARINGS) @ across)
    ranges_m[ranges_m > LIDAR_RANGE_M] = np.inf
    costmap = fully_marked(shipped_costmap(), start_xy)

    def marked_between_the_walls():
        return (np.abs((costmap.lethal_xy() - start_xy) @ across) < wall_m - BESIDE_A_WALL_M).sum()

    def drive(sweeps, step_m):
        for sweep in range(sweeps):
            costmap.update(start_xy + sweep * step_m * along, ranges_m + random.normal(0, RANGE_NOISE_M, BEARINGS))

    before = marked_between_the_walls()
    assert before > 1000
    drive(10, step_m=0.0)
    assert marked_between_the_walls() < before / 500
    drive(10, step_m=0.05)
    assert marked_between_the_walls() == 0


def test_marking_as_far_as_the_rays_reach_would_leave_cells_behind():
    sensor_xy = np.array([0.1, 0.1])
    costmap = fully_marked(with_scan_source(obstacle_max_range=19.0), sensor_xy)
    costmap.update(sensor_xy, np.full(BEARINGS, np.inf))
    assert len(costmap.lethal) > 100


def test_traffic_that_passes_in_the_open_and_behind_a_barrier_leaves_only_the_barrier():
    barrier = block(0, -3.5, (60, 0.2, 0.6), label=Label.CONSTRUCTION)
    sensor_xy = np.array([0.1, 0.1])
    costmap = Costmap(shipped_costmap())
    most_on_the_left = 0
    settings = Settings(sensor="HDL-32E", realism={"enabled": False}, odometry={"enabled": False})
    with Pipeline(settings) as pipeline:
        for index, x in enumerate([*range(-9, 10, 3), None, None, None]):
            cars = [] if x is None else [block(x, y, (4.4, 1.8, 1.5)) for y in (5, -6)]
            result = pipeline.process(cast([barrier, *cars], sensor="HDL-32E", stamp_ns=index * 10**8))
            costmap.update(sensor_xy, result.scan, result.xyz[result.obstacles.points, :2])
            most_on_the_left = max(most_on_the_left, (costmap.lethal_xy()[:, 1] > 0).sum())
    assert most_on_the_left > 10
    _, y = (costmap.lethal_xy() - sensor_xy).T
    assert len(y) > 30
    assert np.abs(y + 3.5).max() < 0.5


def stop_parameters(release):
    document = yaml.safe_load(shipped(f"config/nav2_stop_{release}.yaml").read_text())
    return {node: content["ros__parameters"] for node, content in document.items()}


@pytest.mark.parametrize("release", ["humble", "jazzy"])
def test_the_collision_monitor_watches_the_scan_in_the_costmaps_frames(release):
    monitor = stop_parameters(release)["collision_monitor"]
    costmap = shipped_costmap()
    assert [monitor[name] for name in monitor["observation_sources"]] == [{"type": "scan", "topic": outputs.SCAN_TOPIC}]
    assert monitor["base_frame_id"] == costmap["robot_base_frame"]
    assert monitor["odom_frame_id"] == costmap["global_frame"]
    assert monitor["cmd_vel_in_topic"] != monitor["cmd_vel_out_topic"]


def test_jazzy_stops_at_the_age_that_the_diagnostics_call_an_error():
    assert stop_parameters("jazzy")["collision_monitor"]["source_timeout"] == InputSettings().max_age_s


def test_humble_brakes_on_every_axis_before_its_monitor_goes_blind():
    nodes = stop_parameters("humble")
    smoother = nodes["velocity_smoother"]
    controller_silent_s = shipped_costmap()["obstacle_layer"]["scan"]["expected_update_rate"]
    assert controller_silent_s > 0  # With 0, a costmap is always current.
    assert controller_silent_s + smoother["velocity_timeout"] < nodes["collision_monitor"]["source_timeout"]
    assert max(smoother["max_decel"]) < 0
    assert nodes["collision_monitor"]["approach"]["max_points"] > 0  # Humble stops at this many points, or more.
