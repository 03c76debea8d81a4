from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidar_perception.kernels.simd import SIMD_WIDTH
from lidar_perception.stages.stixels import energy
from lidar_perception.stages.stixels.column import last_stixel, new_columns, solve

STRUCTURE_OF = np.array([0, 1, 0, 1, 1], np.uint8)


def solved_column(rows, seed):
    """One lane of a random block."""
    rng = np.random.default_rng(seed)
    block = new_columns(rows, len(STRUCTURE_OF))
    valid = rng.random((rows, SIMD_WIDTH)) < 0.75
    valid[rng.integers(rows)] = True
    block.value[:] = rng.choice([0.0, 1.0, 9.0], block.value.shape) + rng.normal(0, 0.2, block.value.shape)
    block.inverse_sigma[:] = rng.uniform(1, 8, block.value.shape) * valid
    block.structure_energy[:] = rng.uniform(0, 3, block.structure_energy.shape)
    unlikely = rng.choice([0, 5], (len(STRUCTURE_OF), 1, 1))  # These classes can be dropped.
    block.class_energy[:] = np.minimum(rng.uniform(0, 12, block.class_energy.shape) + unlikely, 5) * valid
    block.candidates[:] = np.nan
    weight = np.float32(rng.uniform(0, 2))
    cost = np.float32(rng.uniform(0.1, 6))
    lane = rng.integers(SIMD_WIDTH)
    solve(block, STRUCTURE_OF, weight, cost)
    column = SimpleNamespace(**{name: array[..., lane] for name, array in block._asdict().items()})
    column.valid = valid[:, lane]
    column.weight = weight
    column.cost = cost
    column.cuts = []
    column.sky = int(column.outcome[0])
    column.energy = column.outcome[1]
    end = column.sky
    while end:
        label, bottom = last_stixel(block.tag, lane, end)
        column.cuts.append((slice(bottom, end), label, column.model[end - 1]))
        end = bottom
    return column


def stixel_energy(column, rows, label, model):
    s = STRUCTURE_OF[label]
    misfit = np.minimum(0.5 * ((column.value[s, rows] - model) * column.inverse_sigma[s, rows]) ** 2, 10.0)
    return float((column.weight * misfit + column.structure_energy[s, rows] + column.class_energy[label, rows]).sum())


def brute_force(column):
    count = len(column.valid)

    def cheapest(bottom, end):
        rows = slice(bottom, end)
        options = [
            stixel_energy(column, rows, label, model)
            for label, s in enumerate(STRUCTURE_OF)
            for model in column.candidates[s][np.isfinite(column.candidates[s])]
        ]
        if not column.valid[bottom:].any() and end == count:
            options.append(column.structure_energy[energy.SKY, rows].sum())
        return column.cost + min(options)

    table = {(bottom, end): cheapest(bottom, end) for end in range(count + 1) for bottom in range(end)}
    return min(
        sum(table[span] for span in pairwise([0, *(np.flatnonzero(cuts) + 1), count]))
        for cuts in product([False, True], repeat=count - 1)
    )


def energy_of_cuts(column):
    assert not column.valid[column.sky :].any()
    sky = column.structure_energy[energy.SKY, column.sky :]
    stixels = sum(column.cost + stixel_energy(column, *cut) for cut in column.cuts)
    return stixels + (column.cost + sky.sum() if len(sky) else 0)


@settings(max_examples=150)
@given(st.integers(1, 8), st.integers(0, 10**6))
def test_short_columns_match_brute_force(rows, seed):
    column = solved_column(rows, seed)
    expected = brute_force(column)
    assert column.energy == pytest.approx(expected, abs=1e-3)
    assert energy_of_cuts(column) == pytest.approx(expected, abs=1e-3)


@given(st.integers(30, 160), st.integers(0, 10**6))
def test_the_cuts_of_long_columns_have_the_least_energy(rows, seed):
    column = solved_column(rows, seed)
    assert energy_of_cuts(column) == pytest.approx(column.energy, rel=1e-4)


@given(st.integers(1, 160), st.integers(0, 10**6))
def test_each_return_has_a_candidate_that_fits_it(rows, seed):
    column = solved_column(rows, seed)
    sigmas = np.nanmin(np.abs(column.value[..., None] - column.candidates[:, None]), axis=2) * column.inverse_sigma
    assert sigmas.min(axis=0).max() <= 0.401


@pytest.mark.parametrize("slope_deg", [8, 20, 25, 40])
def test_the_ground_term_differs_as_in_the_paper(slope_deg):
    is_object = (1 + np.tanh(0.05 * (slope_deg - 25))) / 2
    as_support, as_object = energy.gradient_energy(np.float32(np.tan(np.radians(slope_deg))), np.float32(1))
    assert as_support - as_object == pytest.approx(-np.log(1 - is_object) + np.log(is_object), abs=1e-3)
