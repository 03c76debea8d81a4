import numpy as np
import pytest

from lidar_perception import Settings, Sweep, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.range_image import RangeImageBuilder

BEAMS_DEG = PRESETS["VLP-32C"].row_elevations_deg


def turn(height_m, start_deg=0.0, sense=-1, beams_deg=BEAMS_DEG):
    """One turn in firing order, from that far above the origin, in a walled yard whose ground is 1.8 m below it."""
    azimuth, elevation = np.radians(np.meshgrid(start_deg + sense * np.arange(0, 360, 0.2), beams_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    origin = np.array([0, 0, height_m])
    with np.errstate(divide="ignore"):
        reach = np.abs((np.where(rays >= 0, [14, 5, 50], [-9, -7, -1.8]) - origin) / rays).min(axis=-1)
    return origin + rays * reach[..., None]


def rows_by_lidar(image):
    views = [image, *(other for other, _ in image.others)]
    return sorted((np.where(view.pixel >= 0, view.pixel // view.point.shape[1], -1) for view in views), key=first_seen)


def first_seen(rows):
    return np.argmax(rows >= 0)


@pytest.mark.parametrize(
    ("start_deg", "sense", "interleaved", "rings"),
    [
        (170, -1, False, None),
        (0, -1, False, None),
        (0, 1, False, None),
        (95, 1, False, "own"),
        (170, -1, True, None),
        (-80, -1, True, "counted on"),
    ],
)
def test_each_of_two_stacked_lidars_gets_a_row_for_each_beam(start_deg, sense, interleaved, rings):
    pair = np.stack([turn(0), turn(-0.12, start_deg, sense, -BEAMS_DEG[::-1])])
    lidar, _, beam = np.indices(pair.shape[:3])
    if interleaved:
        pair, lidar, beam = (np.swapaxes(each, 0, 1) for each in (pair, lidar, beam))
    lidar, beam = lidar.ravel(), beam.ravel()
    ring = {None: None, "own": beam, "counted on": beam + 32 * lidar}[rings]
    image, _ = RangeImageBuilder().build(Sweep(pair.reshape(-1, 3), ring=ring), None)
    assert [image.sensor.name, *(other.sensor.name for other, _ in image.others)] == ["VLP-32C"] * 2
    for number, rows in enumerate(rows_by_lidar(image)):
        assert np.mean(rows == np.where(lidar == number, beam, -1)) > 0.99


@pytest.mark.parametrize("order", ["twice", "beam by beam", "shuffled"])
def test_one_lidar_stays_one(order):
    points = turn(0)
    xyz = {
        "twice": np.r_[points, turn(0, 0.1)].reshape(-1, 3),
        "beam by beam": points[:450].swapaxes(0, 1).reshape(-1, 3),
        "shuffled": np.random.default_rng(0).permutation(points.reshape(-1, 3)),
    }[order]
    image, _ = RangeImageBuilder().build(Sweep(xyz), None)
    assert (image.sensor.name, image.others) == ("VLP-32C", ())


def test_the_main_lidar_does_not_change_with_every_few_returns():
    builder = RangeImageBuilder()
    heights_m = []
    for thinned in (1, 0, 1):
        pair = np.stack([turn(0), turn(-0.12, 170)])
        pair[thinned, ::20] = np.nan
        heights_m.append(builder.build(Sweep(pair.reshape(-1, 3)), None)[1].height_m)
    np.testing.assert_allclose(heights_m, 1.8, atol=0.03)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_real_stack_has_no_dead_beams(real_data, shuffled):
    settings = Settings()
    preprocessor, health = Preprocessor(settings), HealthStage(settings)
    with open_recording(real_data / "bags/argoverse_tracks") as recording:
        for sweep in recording.sweeps():
            if shuffled:  # Without their order, the points share one grid.
                xyz = sweep.xyz[np.random.default_rng(0).permutation(len(sweep))]
                sweep = Sweep(xyz, stamp_ns=sweep.stamp_ns, frame_id=sweep.frame_id)
            prepared = preprocessor.prepare(sweep, recording.motion)
            assert health.observe(prepared).faults == ()
            assert shuffled or (prepared.image.sensor.name, len(prepared.image.others)) == ("VLP-32C", 1)
