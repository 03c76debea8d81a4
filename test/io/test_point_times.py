import numpy as np
import pytest

from lidar_perception.io.point_times import seconds_from_stamp

STAMP_S = 1_700_000_000
TIME_S = np.linspace(-0.1, 0, 5000)


def read(column, age_s=None):
    received_ns = None if age_s is None else STAMP_S * 10**9 + round(age_s * 1e9)
    return seconds_from_stamp(column, np.ones(len(column), bool), STAMP_S * 10**9, received_ns)


@pytest.mark.parametrize(("origin_s", "per_s"), [(0, 1), (0, 1e3), (0, 1e9), (STAMP_S, 1), (STAMP_S, 1e9)])
@pytest.mark.parametrize("strays", [slice(1000, 1001), slice(0, 1), slice(700, 800), slice(5, None, 97)])
def test_stray_times_take_their_neighbours(origin_s, per_s, strays):
    column = origin_s + TIME_S
    column[strays] = np.random.default_rng(0).choice([3599.9, -7.5, 1e6], len(column[strays]))
    times, warning = read(column * per_s)
    np.testing.assert_allclose(times, TIME_S, atol=0.003)
    assert "mended" in warning


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("per_s", [1, 1e6])
def test_the_wrap_at_the_hour_is_undone(share, per_s):
    times, _ = read(np.where(np.arange(5000) < share * 5000, TIME_S + 3600, TIME_S) * per_s)
    np.testing.assert_allclose(times, TIME_S, atol=1e-5)


@pytest.mark.parametrize(
    ("offset_s", "expected_s", "age_s", "words"),
    [
        (37, TIME_S, None, "37 s ahead"),
        (-18, TIME_S + 0.05, None, "18 s behind"),
        (1234, TIME_S + 0.1, 0, "1,234 s ahead"),
        (-812.345, TIME_S, 0.002, "sweep's end"),
        (-812.345, TIME_S + 0.1, 0.11, "sweep's start"),
    ],
)
def test_another_clock_is_found_and_named(offset_s, expected_s, age_s, words):
    times, warning = read(STAMP_S + offset_s + expected_s, age_s)
    np.testing.assert_allclose(times, expected_s, atol=1e-5)
    assert words in warning


def test_a_view_that_holds_the_seam_is_left_alone():
    column = TIME_S[(TIME_S < -0.095) | (TIME_S > -0.01)]
    times, warning = read(column)
    np.testing.assert_allclose(times, column, atol=1e-6)
    assert not warning
