from types import SimpleNamespace

import numpy as np
from clouds import courtyard
from scipy.special import softmax

from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.segmentation import Logits
from lidar_perception.stages.segmentation.features import CHANNELS
from lidar_perception.stages.segmentation.labels import label_points
from lidar_perception.stages.segmentation.segmenter import network_input, planes_of


def input_of(height_m=1.8, scale=1.0):
    xyz = courtyard(np.linspace(-20, 5, 30), np.arange(360) + 0.5, height_m).reshape(-1, 3)
    sweep = Sweep(xyz, np.random.default_rng(0).random(len(xyz)) * scale)
    return network_input(planes_of(sweep, *RangeImageBuilder().build(sweep, None)), cyclic=True)


def test_labels_and_confidence_are_the_softmax_of_each_points_pixel():
    logits = np.random.default_rng(0).normal(0, 6, (12, 5, 40)).astype(np.float32)
    pixel = np.r_[np.arange(200)[::-1], -1].astype(np.int32)
    padded = Logits(np.pad(logits, ((0, 0), (0, 3), (7, 9))), -7)
    image = SimpleNamespace(point=logits[0], pixel=pixel)
    label, confidence = label_points(padded, np.arange(1, 13, dtype=np.uint8), image)
    expected = softmax(logits.reshape(12, -1), axis=0)[:, ::-1]
    np.testing.assert_array_equal(label, np.r_[expected.argmax(axis=0) + 1, 0])
    np.testing.assert_allclose(confidence, np.r_[expected.max(axis=0), 0], atol=2e-4)


def test_the_input_is_padded_to_the_strides_and_wraps_around():
    batch, left = input_of()
    assert batch.shape == (1, len(CHANNELS), 32, 432)
    np.testing.assert_array_equal(batch[..., : 2 * left], batch[..., 360 : 360 + 2 * left])
    assert not batch[:, :, 30:].any()


def test_neither_the_intensity_scale_nor_the_mounting_height_shows():
    np.testing.assert_allclose(input_of(scale=255)[0], input_of()[0], atol=1e-4)
    heights = [CHANNELS.index(name) for name in ("height", "height_over_ground")]
    low, high = (input_of(height_m)[0][0, heights, 29, 32:392] for height_m in (0.8, 2.4))
    np.testing.assert_allclose(low, high, atol=0.05)
