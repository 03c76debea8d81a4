import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidar_perception.core.arcs import arc_of


def arc(start_deg, width_deg):
    angles = np.radians(np.linspace(start_deg, start_deg + width_deg, 3000))
    return arc_of(9 * np.cos(angles), 9 * np.sin(angles), np.ones(3000, np.bool_))


@given(st.floats(-180, 180), st.floats(12, 300), st.sampled_from([-1, 1]))
def test_the_next_part_moves_on_and_a_fixed_view_does_not(start_deg, width_deg, sense):
    first = arc(start_deg, width_deg)
    assert abs(2 * first.length - width_deg) <= 4
    assert first.bins[int((start_deg + width_deg / 2 + 180) % 360 // 2) % 180]
    assert arc(start_deg + sense * width_deg, width_deg).moves_on_from(first)
    assert not arc(start_deg + 1, width_deg).moves_on_from(first)
    assert not arc(start_deg + width_deg / 4, width_deg / 2).moves_on_from(first)
    assert arc(start_deg, 350).is_whole
