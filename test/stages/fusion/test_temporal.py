from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from lidar_perception import Label, Sweep
from lidar_perception.core.classes import LIDAR_CLASSES
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import FusionSettings, SegmentationSettings
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.evaluation.steadiness import Flicker
from lidar_perception.stages.fusion import TemporalFusion
from lidar_perception.stages.fusion.matching import match_pixels
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.segmentation.segmenter import PointClassifier

SENSOR = PRESETS["VLP-32C"].model_copy(update={"columns": 720})
METADATA = Metadata(task="segmentation", classes=LIDAR_CLASSES, input={"version": 1, "wrap_columns": 0})


def yard(x_m, person_y_m=None):
    """Ground within a round wall of 12 m, seen from x, and a person who walks past at x = 8."""
    elevation, azimuth = np.radians(np.meshgrid(SENSOR.row_elevations_deg, SENSOR.column_azimuths_deg, indexing="ij"))
    slope = np.tan(elevation.ravel())
    way = np.exp(1j * azimuth.ravel())
    reach = -x_m * way.real + np.sqrt(144 - (x_m * way.imag) ** 2)
    label = np.where(slope * reach < -1.8, Label.ROAD, Label.CONSTRUCTION)
    reach = np.where(label == Label.ROAD, -1.8 / np.minimum(slope, -1e-9), reach)
    if person_y_m is not None:
        centre = complex(8 - x_m, person_y_m) / way
        hit = (abs(centre.imag) < 0.25) & (centre.real > 0) & (centre.real < reach) & (slope < 0)
        reach = np.where(hit, centre.real, reach)
        label = np.where(hit, Label.PERSON, label)
    xyz = np.c_[way.real * reach, way.imag * reach, slope * reach]
    return Sweep(xyz, label=label, ring=31 - np.repeat(np.arange(32), 720))


def drive(sweeps, positions_m, *, noise, period_ns=10**8, settings=None, threads=1, caution=0.0):
    """Yield each sweep with its own and its fused labels, from a network that knows the truth but for `noise`."""
    rng = np.random.default_rng(0)
    fusion = TemporalFusion()
    motion = Motion()
    for number, (sweep, x_m) in enumerate(zip(sweeps, positions_m, strict=True)):
        sweep = replace(sweep, stamp_ns=number * period_ns)
        if x_m is not None:
            motion.add_odometry("lidar", sweep.stamp_ns, (x_m, 0, 0, 0, 0, 0, 1), (0,) * 6)
        image, mounting = RangeImageBuilder(SENSOR).build(sweep, None)
        logits = 3 * (np.arange(1, 13)[:, None, None] == sweep.label[image.point]).astype(np.float32)
        logits[[Label.SIDEWALK - 1, Label.VEGETATION - 1]] += rng.normal(0, noise, (2, 32, 720))
        classifier = PointClassifier(METADATA, lambda _, logits=logits: logits[None])
        own = classifier.segment(sweep, image, mounting, SegmentationSettings(caution=caution))
        yield (
            sweep,
            own,
            fusion.fuse(sweep, sweep.xyz, image, own, motion, settings or FusionSettings(), threads),
            motion,
        )


@pytest.mark.parametrize("caution", [0.0, 0.2])
def test_noise_averages_out_and_labels_flicker_less(caution):
    positions = 0.2 * np.arange(6)
    flicker = [Flicker(), Flicker()]
    for sweep, own, fused, motion in drive(map(yard, positions), positions, noise=2.0, caution=caution):
        for each, labels in zip(flicker, (own, fused), strict=True):
            each.add(replace(sweep, label=labels.label), motion)
    assert np.mean(own.label != sweep.label) > 0.1
    assert np.mean(fused.label != sweep.label) < 0.02
    assert flicker[1].percent() < flicker[0].percent() / 2


def test_a_walker_leaves_no_trail_and_is_never_taken_for_the_road():
    sweeps = [yard(0, 0.2 * step) for step in range(6)]
    for sweep, _, fused, _ in drive(sweeps, [0] * 6, noise=0):
        assert (sweep.label == Label.PERSON).sum() > 50
        np.testing.assert_array_equal(fused.label == Label.PERSON, sweep.label == Label.PERSON)


@pytest.mark.parametrize(
    ("positions", "options"),
    [
        ([None, None], {}),
        ([0, 3], {}),
        ([0, 0], {"period_ns": 10**9}),
        ([0, 0], {"period_ns": -(10**8)}),
        ([0, 0], {"settings": FusionSettings(temporal=False)}),
    ],
    ids=["no motion", "a wrong pose", "a gap", "back in time", "turned off"],
)
def test_sweeps_that_do_not_line_up_keep_their_own_labels(positions, options):
    assert all(fused is own for _, own, fused, _ in drive([yard(0), yard(0)], positions, noise=2.0, **options))


def test_the_number_of_threads_changes_nothing():
    one, three = (list(drive([yard(0), yard(0.3)], [0, 0.3], noise=2.0, threads=n))[1][2] for n in (1, 3))
    np.testing.assert_array_equal(one.confidence, three.confidence)


def test_matches_are_about_as_near_as_a_k_d_tree_finds():
    now = yard(0.7).xyz
    before = yard(0).xyz - np.float32([0.7, 0, 0])
    match, square_m = match_pixels(now, before)
    nearest_m = KDTree(before).query(now)[0]
    np.testing.assert_allclose(square_m, ((now - before[match]) ** 2).sum(axis=1), atol=1e-5)
    assert np.mean((np.sqrt(square_m) < nearest_m + 0.1)[nearest_m < 0.1]) > 0.9
