from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.stages.camera.evidence import add_evidence, against
from lidar_perception.stages.camera.reliability import Reliability
from lidar_perception.stages.fusion import with_cameras
from lidar_perception.stages.segmentation import Logits, Segmentation

LEAVES = np.arange(1, 13, dtype=np.uint8)


@pytest.mark.parametrize("parents", [[], [Label.GROUND, Label.VEHICLE]])
def test_points_follow_the_sum_of_both_sensors_logits(parents):
    rng = np.random.default_rng(0)
    ids = np.r_[LEAVES, parents].astype(np.uint8)
    logits = rng.normal(0, 2, (len(ids), 4, 14)).astype(np.float32)
    pixel = rng.integers(-1, 40, 500).astype(np.int32)
    own = logits[:, :, 2:12].reshape(len(ids), -1)[:, pixel].T
    label = ids[own.argmax(axis=1)] * (pixel >= 0)
    seen = rng.integers(13, size=500).astype(np.uint8)
    strength = np.float32(rng.uniform(0, 5, 500) * (seen > 0))
    labels = Segmentation(label, np.zeros(500, np.float32), Logits(logits, -2), ids, OUR_CLASSES, None, None)
    image = SimpleNamespace(point=np.zeros((4, 10)), pixel=pixel, others=())
    fused = with_cameras(labels, image, seen, strength, against(ids))
    told = (seen > 0) & (pixel >= 0)
    total = own - strength[:, None] * against(ids)[seen]
    np.testing.assert_array_equal(fused.label, np.where(told, ids[total.argmax(axis=1)], label))
    held = (softmax(total[:, :12], axis=1) * WITHIN[np.ix_(LEAVES, fused.label)].T).sum(axis=1)
    np.testing.assert_allclose(fused.confidence, held * told, atol=2e-3)
    assert (fused.label != label).sum() > 30


def test_a_camera_loses_trust_only_for_the_classes_that_it_confuses():
    kind = np.repeat([Label.ROAD, Label.SIDEWALK, Label.TERRAIN], 1000).astype(np.uint8)
    seen = np.where(kind == Label.SIDEWALK, Label.ROAD, kind).astype(np.uint8)
    reliability = Reliability()
    reliability.observe(seen, kind, np.full(3000, 0.3, np.float32))
    assert reliability.trust(LEAVES)[Label.ROAD, Label.SIDEWALK - 1] > 0.6  # The LiDAR was unsure itself.
    reliability.observe(seen, kind, np.ones(3000, np.float32))
    assert reliability.trust(LEAVES)[Label.ROAD, [Label.SIDEWALK - 1, Label.TERRAIN - 1]] == pytest.approx([0.15, 1])


def test_cameras_that_agree_do_not_add_up_and_those_that_differ_cancel():
    def strength_of(*words):
        label = np.zeros(1, np.uint8)
        strength = np.zeros(1, np.float32)
        point = np.zeros(1, np.int32)
        for seen in words:
            sure = np.ones(1, np.float32)
            clear = np.zeros(1, np.uint8)
            add_evidence(label, strength, point, np.full((1, 3), 9, np.float32), np.uint8([seen]), sure, clear)
        return label[0], pytest.approx(strength[0])

    road = strength_of(Label.ROAD)
    terrain = strength_of(Label.TERRAIN)
    assert strength_of(Label.ROAD, Label.ROAD, 0) == (Label.ROAD, road[1].expected)
    assert strength_of(Label.TERRAIN, Label.ROAD) == (Label.ROAD, road[1].expected - terrain[1].expected)
