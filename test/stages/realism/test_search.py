"""Sampling and neighbours against brute force. Whole-number coordinates make ties common and arithmetic exact."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from lidar_perception.io.recording import open_recording
from lidar_perception.stages.realism.buckets import sort_into_buckets
from lidar_perception.stages.realism.neighbours import nearest_neighbours
from lidar_perception.stages.realism.sampling import farthest_points


@st.composite
def clouds(draw):
    extent = np.array(draw(st.tuples(*[st.sampled_from([0, 2, 15, 900])] * 3)))
    count = draw(st.sampled_from([1, 2, 19, 64, 65, 700, 4096, 4097, 9000]))
    return np.random.default_rng(draw(st.integers(0, 99))).integers(-extent, extent + 1, (count, 3)).astype(np.float32)


@given(clouds())
def test_the_sample_is_that_of_brute_force(xyz):
    places = np.unique(xyz, axis=0)
    expected = [places[(places**2).sum(1).argmax()]]
    gaps = np.inf
    for _ in range(min(len(places), 60) - 1):
        gaps = np.minimum(gaps, ((places - expected[-1]) ** 2).sum(1))
        expected.append(places[gaps.argmax()])
    expected += [expected[0]] * (60 - len(expected))
    np.testing.assert_array_equal(xyz[farthest_points(sort_into_buckets(xyz), 60)], expected)


@given(clouds(), st.sampled_from([1, 10, 20]), st.integers(1, 3))
def test_the_neighbours_are_those_of_brute_force(xyz, count, threads):
    places = np.unique(xyz, axis=0)
    queries = np.vstack([xyz[:12], xyz[:4] + np.float32(7)])
    found = xyz[nearest_neighbours(sort_into_buckets(xyz), queries, count, threads)]
    for query, neighbours in zip(queries, found, strict=True):
        order = np.argsort(((places - query) ** 2).sum(1), kind="stable")[:count]
        np.testing.assert_array_equal(
            neighbours, places[np.pad(order, (0, count - len(order)), constant_values=order[0])]
        )


def test_both_are_exact_on_a_real_sweep(real_data):
    with open_recording(real_data / "semantickitti/sequences/00") as recording:
        xyz = next(recording.sweeps()).xyz
    buckets = sort_into_buckets(xyz)
    sample = xyz[farthest_points(buckets, 2048)]
    for taken in (1, 30, 2047):
        tree = cKDTree(sample[:taken])
        np.testing.assert_allclose(tree.query(sample[taken])[0], tree.query(xyz)[0].max(), rtol=1e-5)
    distances = np.linalg.norm(xyz[nearest_neighbours(buckets, sample, 20)] - sample[:, None], axis=2)
    np.testing.assert_allclose(distances, cKDTree(np.unique(xyz, axis=0)).query(sample, 20)[0], atol=1e-4)
