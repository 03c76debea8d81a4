import numpy as np

from lidar_perception.stages.segmentation import above, features

SCORED_SIDE = above.SIDE // above.STRIDE


def row_of(*points, left=0):
    """The planes and the input channels of points (x, y, height, intensity), and of one pixel without a return."""
    x, y, height_m, intensity = np.array([*points, (0, 0, 0, 0)], np.float32).T
    planes = np.array([x, y, height_m, np.hypot(x, y), intensity])[:, None]
    inputs = np.zeros((len(features.CHANNELS), 1, left + len(x)), np.float32)
    inputs[features.CHANNELS.index("height_over_ground"), 0, left:] = features.height_channel(height_m)
    inputs[features.CHANNELS.index("intensity"), 0, left:] = intensity
    return np.ascontiguousarray(planes), inputs


def test_a_cell_holds_means_and_presence_however_many_points_it_has():
    points = [(3.1, -1.6, 0.0, 1), (3.2, -1.7, 0.1, 2), (3.1, -1.6, 1.0, -1), (3.1, -1.6, 4.0, -2)]
    channels, _ = above.raster_of(*row_of(*points), 0)
    cell = dict(zip(above.CHANNELS, channels[:, 104 + 10, 104 - 6], strict=True))
    assert (cell["has_ground"], cell["ground_intensity"], cell["standing_intensity"]) == (1, 1.5, -1.5)
    assert [name for name in cell if "occupied" in name and cell[name]] == [
        "occupied_from_0.9_m",
        "occupied_from_3.2_m",
    ]
    assert channels.any(axis=0).sum() == 1
    np.testing.assert_allclose(above.raster_of(*row_of(*points * 3), 0).channels, channels)


def test_each_pixel_on_the_map_is_blended_with_its_cell_and_band():
    planes, inputs = row_of((3.1, -1.6, 0, 0), (3.1, -1.6, 1, 0), (-20.1, 9.1, 3, 0), (40, 0, 0, 0), left=2)
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(4, len(above.BANDS), SCORED_SIDE, SCORED_SIDE)).astype(np.float32)
    logits = rng.normal(size=(4, 1, 7)).astype(np.float32)
    expected = logits.copy()
    for column, (band, i, j) in enumerate([(0, 57, 49), (1, 57, 49), (2, 18, 67)], 2):
        expected[:, 0, column] = 0.75 * logits[:, 0, column] + 0.25 * scores[:, band, i, j]
    above.add_view_from_above(logits, planes, inputs, 2, lambda _: scores[None], 0.25, threads=2)
    np.testing.assert_allclose(logits, expected, atol=1e-6)


def test_the_height_channel_is_what_the_features_hold():
    planes = np.zeros((5, 2, 16), np.float32)
    planes[0], planes[1], planes[3] = 10, np.arange(16) * 0.05, 10
    planes[2, 0] = 1.3
    inputs = np.empty((len(features.CHANNELS), 2, 16), np.float32)
    features.write_features(planes, inputs, 0)
    assert abs(inputs[features.CHANNELS.index("height_over_ground"), 0, 8] - features.height_channel(1.3)) < 0.03
