from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidar_perception.stixels import energy
from lidar_perception.stixels.column import new_column, solve

STRUCTURE_OF = np.array([0, 1, 0, 1, 1], np.uint8)


def random_column(rows, seed):
    rng = np.random.default_rng(seed)
    column = new_column(rows, len(STRUCTURE_OF))
    column.valid[:] = rng.random(rows) < 0.75
    column.valid[rng.integers(rows)] = True
    column.value[:] = rng.choice([0.0, 1.0, 9.0], (2, rows)) + rng.normal(0, 0.2, (2, rows))
    column.inverse_sigma[:] = rng.uniform(1, 8, (2, rows)) * column.valid
    column.structure_energy[:] = rng.uniform(0, 3, (3, rows))
    column.class_energy[:] = np.minimum(rng.uniform(0, 12, (len(STRUCTURE_OF), rows)), 5) * column.valid
    return column, np.float32(rng.uniform(0, 2)), np.float32(rng.uniform(0.1, 6))


def stixel_energy(column, weight, rows, label, model):
    s = STRUCTURE_OF[label]
    misfit = np.minimum(0.5 * ((column.value[s, rows] - model) * column.inverse_sigma[s, rows]) ** 2, 10.0)
    return float((weight * misfit + column.structure_energy[s, rows] + column.class_energy[label, rows]).sum())


def brute_force(column, weight, cost):
    count = len(column.valid)

    def cheapest(bottom, end):
        rows = slice(bottom, end)
        options = [
            stixel_energy(column, weight, rows, label, model)
            for label, s in enumerate(STRUCTURE_OF)
            for model in set(column.candidates[s])
        ]
        if not column.valid[bottom:].any() and end == count:
            options.append(column.structure_energy[energy.SKY, rows].sum())
        return cost + min(options)

    table = {(bottom, end): cheapest(bottom, end) for end in range(count + 1) for bottom in range(end)}
    return min(
        sum(table[span] for span in pairwise([0, *(np.flatnonzero(cuts) + 1), count]))
        for cuts in product([False, True], repeat=count - 1)
    )


def energy_of_cuts(column, found, weight, cost):
    total, bottom_of_next = 0.0, 0
    for bottom, top, label, candidate in column.cuts[:found][::-1]:
        assert bottom == bottom_of_next
        model = column.candidates[STRUCTURE_OF[label], candidate]
        total += cost + stixel_energy(column, weight, slice(bottom, top + 1), label, model)
        bottom_of_next = top + 1
    sky = column.structure_energy[energy.SKY, bottom_of_next:]
    assert not column.valid[bottom_of_next:].any()
    return total + (cost + sky.sum() if len(sky) else 0)


@settings(max_examples=150)
@given(st.integers(1, 8), st.integers(0, 10**6))
def test_short_columns_match_brute_force(rows, seed):
    column, weight, cost = random_column(rows, seed)
    found, least = solve(column, STRUCTURE_OF, weight, cost)
    expected = brute_force(column, weight, cost)
    assert least == pytest.approx(expected, abs=1e-3)
    assert energy_of_cuts(column, found, weight, cost) == pytest.approx(expected, abs=1e-3)


@given(st.integers(30, 160), st.integers(0, 10**6))
def test_the_cuts_of_long_columns_have_the_least_energy(rows, seed):
    column, weight, cost = random_column(rows, seed)
    found, least = solve(column, STRUCTURE_OF, weight, cost)
    assert energy_of_cuts(column, found, weight, cost) == pytest.approx(least, rel=1e-4)


@given(st.integers(1, 160), st.integers(0, 10**6))
def test_each_return_has_a_candidate_that_fits_it(rows, seed):
    column, weight, cost = random_column(rows, seed)
    solve(column, STRUCTURE_OF, weight, cost)
    sigmas = np.abs(column.value[..., None] - column.candidates[:, None]).min(axis=2) * column.inverse_sigma
    assert sigmas.min(axis=0).max() <= 0.401


@pytest.mark.parametrize("slope_deg", [8, 20, 25, 40])
def test_the_ground_term_differs_as_in_the_paper(slope_deg):
    is_object = (1 + np.tanh(0.05 * (slope_deg - 25))) / 2
    as_support, as_object = energy.gradient_energy(np.float32(np.tan(np.radians(slope_deg))), np.float32(1))
    assert as_support - as_object == pytest.approx(-np.log(1 - is_object) + np.log(is_object), abs=1e-3)
