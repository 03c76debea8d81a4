import numpy as np
import pytest
from clouds import courtyard

from lidar_perception.core.classes import LIDAR_CLASSES, PARENT_CLASSES, Label
from lidar_perception.core.settings import SegmentationSettings, StixelSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.bundle import Metadata
from lidar_perception.stages.camera.evidence import class_logits
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.segmentation.features import CHANNELS
from lidar_perception.stages.segmentation.segmenter import PointClassifier
from lidar_perception.stages.stixels.extraction import extract_stixels

YARD = courtyard(np.linspace(-15, 15, 16), np.arange(360) + 0.5).reshape(-1, 3)
WALL = YARD[:, 2] > -1.0


def segment(where, then, otherwise, *, names=LIDAR_CLASSES, sweep=None, **settings):
    """With a network that gives fixed odds by one of its input channels."""
    sweep = sweep or Sweep(YARD)
    channel, threshold = where
    odds = [np.log([shares.get(name, 1e-6) for name in names])[:, None, None] for shares in (then, otherwise)]
    classifier = PointClassifier(
        Metadata(task="segmentation", classes=names, input={"version": 2}),
        lambda batch: np.where(batch[0, CHANNELS.index(channel)] > threshold, *odds)[None],
    )
    image, mounting = RangeImageBuilder().build(sweep, None)
    result = classifier.segment(sweep, image, mounting, SegmentationSettings(**settings))
    return result, extract_stixels(sweep.xyz, image, mounting, result, StixelSettings())


@pytest.mark.parametrize(
    ("caution", "label", "confidence"),
    [
        (0, Label.SMALL_VEHICLE, 0.5),
        (0.5, Label.SMALL_VEHICLE, 0.5),
        (0.7, Label.VEHICLE, 0.9),
        (0.97, Label.OBSTACLE, 1),
    ],
)
def test_an_unsure_point_takes_the_parent_with_its_summed_confidence(caution, label, confidence):
    unsure = {"small_vehicle": 0.5, "large_vehicle": 0.4, "construction": 0.1}
    result, _ = segment(("height", 0.1), unsure, {"road": 1}, caution=caution)
    assert set(result.label[WALL]) == {label}
    assert result.label[0] == Label.ROAD
    np.testing.assert_allclose(result.confidence[WALL], confidence, atol=1e-3)


def test_learned_parents_reach_the_stixels_with_the_right_structure():
    wall = {"vehicle": 9, "small_vehicle": 3, "pole": 1}
    ground = {"ground": 9, "road": 1, "terrain": 1}
    result, stixels = segment(("height", 0.1), wall, ground, names=LIDAR_CLASSES + PARENT_CLASSES)
    np.testing.assert_allclose(result.confidence[WALL], 0.75, atol=1e-3)
    assert set(zip(stixels.label.tolist(), stixels.structure.tolist(), strict=True)) == {
        (Label.GROUND, 0),
        (Label.VEHICLE, 1),
    }
    assert result.classes.colours[stixels.label].any(axis=1).all()


def test_a_camera_supports_its_class_and_the_parents_alike():
    kinds = np.array([Label.RIDER, Label.HUMAN, Label.PERSON, Label.VEHICLE], np.uint8)
    logits = class_logits(np.array([Label.RIDER], np.uint8), np.ones(1, np.float32), np.zeros((1, 1), np.int32), kinds)
    rider, human, person, vehicle = logits.values.ravel()
    assert rider == human == 0 > person > vehicle


def test_the_second_pass_labels_what_the_image_hides():
    hedge = YARD[WALL] * np.float32(0.4)
    sweep = Sweep(np.r_[YARD, hedge], ring=np.r_[np.arange(len(YARD)), np.flatnonzero(WALL)] // 360)
    high = np.flatnonzero(YARD[:, 2] > 2)
    for second_pass, behind in ((False, Label.VEGETATION), (True, Label.CONSTRUCTION)):
        result, _ = segment(("range", 0), {"construction": 1}, {"vegetation": 1}, sweep=sweep, second_pass=second_pass)
        assert set(result.label[high]) == {behind}
        assert set(result.label[len(YARD) :]) == {Label.VEGETATION}
