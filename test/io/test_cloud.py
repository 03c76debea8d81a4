from dataclasses import replace

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, records, xyz_columns
from hypothesis import given
from hypothesis import strategies as st

from lidar_perception.core.errors import InputError
from lidar_perception.io.cloud import decode_cloud

XYZ = np.random.default_rng(0).uniform(-50, 50, (64, 3)).astype(np.float32)
RING = np.arange(64) % 16
TIME_S = np.random.default_rng(1).permutation(np.linspace(0, 0.1, 64))
STAMP_S = STAMP_NS * 1e-9


@pytest.mark.parametrize(
    ("fields", "stored", "expected_s"),
    [
        ("ring:u2 time:f4", TIME_S - 0.1, TIME_S - 0.1),
        ("return_type:u1 channel:u2 azimuth:f4 time_stamp:u4", TIME_S * 1e9, TIME_S),
        ("ring:u2 time_stamp:f8", STAMP_S + TIME_S, TIME_S),
        ("t:u4 reflectivity:u2 ring:u2 ambient:u2 range:u4", TIME_S * 1e9, TIME_S),
        ("ring:u2 timestamp:f8", STAMP_S + TIME_S, TIME_S),
        ("ring:u1 timestamp:f8", STAMP_NS + TIME_S * 1e9, TIME_S),
        ("ring:u2 t:u4", TIME_S * 1e6, TIME_S),
        ("ring:u2 time:f4", TIME_S * 1e3, TIME_S),
        ("ring:u2 timestamp:f8", 812.0 + TIME_S, TIME_S),
    ],
    ids=["velodyne", "nebula", "autoware", "ouster", "hesai", "livox", "micro", "milli", "sensor's own clock"],
)
def test_each_driver_gives_seconds_from_the_stamp(fields, stored, expected_s):
    times = dict.fromkeys(("time", "t", "time_stamp", "timestamp"), stored)
    points = records(f"x:f4 y:f4 z:f4 {fields}", **xyz_columns(XYZ), ring=RING, channel=RING, **times)
    sweep = decode_cloud(cloud(points))
    np.testing.assert_allclose(sweep.time_s, expected_s, atol=2e-6)
    np.testing.assert_array_equal(sweep.ring, RING)


@pytest.mark.parametrize("stamp_s", [0.4, 3.0, 500.0])
@pytest.mark.parametrize("absolute", [False, True])
def test_small_simulated_stamps_do_not_confuse_the_origin(stamp_s, absolute):
    points = records("x:f4 y:f4 z:f4 time:f8", **xyz_columns(XYZ), time=TIME_S + stamp_s * absolute)
    np.testing.assert_allclose(decode_cloud(cloud(points, int(stamp_s * 1e9))).time_s, TIME_S, atol=1e-6)


@given(
    st.permutations(["x:f4", "y:f8", "z:f4", "intensity:u1", "ring:i4", "other:u2"]),
    st.sampled_from("<>"),
    st.integers(0, 5),
    st.sampled_from([1, 4, 64]),
    st.integers(0, 9),
)
def test_any_field_table_decodes_alike(fields, order, padding, height, row_padding):
    points = records(" ".join(fields), order, padding, **xyz_columns(XYZ), ring=RING, intensity=RING * 3)
    message = cloud(points.reshape(height, -1))
    rows = np.pad(message.data.reshape(height, -1), ((0, 0), (0, row_padding)))
    sweep = decode_cloud(replace(message, data=rows.ravel(), row_step=rows.shape[1]))
    np.testing.assert_array_equal(sweep.xyz, XYZ)
    np.testing.assert_array_equal(sweep.intensity, RING * 3)
    assert sweep.shape == (height, 64 // height)


def test_constant_ring_and_time_are_absent():
    sweep = decode_cloud(cloud(records("x:f4 y:f4 z:f4 channel:u2 time_stamp:u4", **xyz_columns(XYZ))))
    assert (sweep.ring, sweep.time_s, sweep.intensity) == (None, None, None)


def test_no_returns_are_not_valid_and_their_times_are_ignored():
    xyz = XYZ.copy()
    times = STAMP_S + TIME_S
    xyz[0] = 0
    xyz[1] = np.nan
    xyz[2, 1] = np.inf
    times[:3] = 0
    sweep = decode_cloud(cloud(records("x:f4 y:f4 z:f4 timestamp:f8", **xyz_columns(xyz), timestamp=times)))
    assert np.flatnonzero(~sweep.valid).tolist() == [0, 1, 2]
    np.testing.assert_allclose(sweep.time_s[3:], TIME_S[3:], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"width": 65}, "holds 768 bytes"), ({"width": 2**31}, "over the limit"), ({"point_step": 8}, "'z' ends outside")],
)
def test_a_lying_header_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        decode_cloud(replace(cloud(records("x:f4 y:f4 z:f4", **xyz_columns(XYZ))), **change))


@given(st.integers(0, 70), st.integers(0, 70), st.integers(0, 40), st.integers(0, 900), st.binary(max_size=900))
def test_arbitrary_bytes_decode_or_are_refused(height, width, point_step, row_step, data):
    message = cloud(records("x:f4 y:f4 z:f4 ring:f4 time:f8", **xyz_columns(XYZ)))
    try:
        sweep = decode_cloud(
            replace(message, height=height, width=width, point_step=point_step, row_step=row_step, data=data)
        )
    except InputError:
        return
    assert len(sweep) == height * width
