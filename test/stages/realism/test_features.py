import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.stages.realism.features import point_features
from lidar_perception.stages.realism.grouping import group
from lidar_perception.stages.realism.statistics import patch_statistics


def squashed(length, middle):
    return (abs(length) - middle) / (abs(length) + middle)


def test_point_features_match_plain_numpy():
    patches = np.random.default_rng(0).normal(0, 0.1, (70, 20, 3)).astype(np.float32)
    for patch, features in zip(patches, point_features(patches, threads=2), strict=True):
        radius = np.linalg.norm(patch, axis=1).max()
        plane = np.column_stack([patch[:, 1:], np.ones(20)])
        residuals = patch[:, 0] - plane @ np.linalg.lstsq(plane, patch[:, 0], rcond=None)[0]
        for i, point in enumerate(patch):
            closest = np.linalg.norm(patch - point, axis=1).argsort()[1]
            from_mirror = np.linalg.norm(patch - (2 * point - patch[closest]), axis=1)
            from_mirror[[i, closest]] = np.inf
            line = patch[from_mirror.argmin()] - patch[closest]
            bend = np.linalg.norm(np.cross(point - patch[closest], line)) / np.linalg.norm(line)
            lengths = np.array([radius, residuals[i], point[0] - patch[closest, 0], bend, bend])
            expected = [*point / radius, *squashed(lengths, np.array([0.5, 0.02, 0.04, 0.003, 0.03]))]
            np.testing.assert_allclose(features[i], expected, atol=5e-3)


def test_patch_statistics_match_plain_numpy():
    patches = np.random.default_rng(0).normal(0, 0.1, (70, 20, 3)).astype(np.float32)
    for patch, found in zip(patches, patch_statistics(patches, threads=2), strict=True):
        rays = patch[:, 1:]
        plane = np.column_stack([patch[:, 1:], np.ones(20)])
        slopes = np.linalg.lstsq(plane, patch[:, 0], rcond=None)[0]
        own = patch[:, 0] - plane @ slopes
        closest = np.linalg.norm(rays[:, None] - rays, axis=2).argsort()[:, 1]
        from_mirror = np.linalg.norm((2 * rays - rays[closest])[:, None] - rays, axis=2)
        from_mirror[np.arange(20), np.arange(20)] = from_mirror[np.arange(20), closest] = np.inf
        one = own[closest]
        other = own[from_mirror.argmin(1)]
        ratios = own @ one / (own @ own), (own**3).sum() / (own @ own) ** 1.5
        quantiles = np.sort(np.abs([own, own - one, own - (one + other) / 2]))[:, [2, 6, 10, 15, 19]]
        lengths = np.r_[patch.std(0), own.std(), np.linalg.det(np.cov(rays.T, bias=True)) ** 0.25, quantiles.ravel()]
        expected = [*ratios, *np.arcsinh([abs(slopes[0]), slopes[1]]) / 2, *np.log(lengths + 5e-4) / 2 + 1.5]
        np.testing.assert_allclose(found, expected, atol=5e-3)


def test_offsets_are_seen_along_the_beam():
    centre = np.array([30.0, 0, 0])
    steps = np.array([(0, 0, 0), (-0.5, 0, 0), (-0.1, 1, 0), (-0.1, 0, 2)])
    turned = Rotation.from_euler("yz", (-20, 130), degrees=True).apply(centre + steps)
    np.testing.assert_allclose(group(turned.astype(np.float32)).patches[0, :4], steps, atol=2e-3)
