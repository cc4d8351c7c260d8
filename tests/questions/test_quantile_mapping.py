"""One level's map from the quantiles of its lower rung to those of its upper one."""

from dataclasses import replace

import numpy as np
import pytest
from fixed_ladders import FINE_LAW, fine, law_of, wrong_telescope
from scipy import special

from mfuq_ot.questions.distribution.mapping import Pairs, map_quantiles
from mfuq_ot.questions.distribution.outputs import OutputDistribution

GRID = np.linspace(-4, 4, 801)
BULK = np.abs(GRID) < 1.7


def mapped(function, lower):
    """The lower rung is standard normal, and the upper one is a rising function of it."""
    lower = np.sort(lower)[None]
    pairs = Pairs(function(lower), lower, function(lower) - lower, np.zeros(lower.shape))
    return map_quantiles(GRID, GRID[None], pairs, outputs=1)


def test_equal_rungs_add_no_error_however_few_and_lopsided_the_rows():
    level = mapped(lambda lower: lower, [0.3, 0.9, 1.4, 2.0])
    np.testing.assert_allclose(level.quantiles[0], GRID, atol=1e-8)
    assert level.variance.max() < 1e-16


def test_a_shift_and_a_stretch_reach_a_tail_that_no_row_is_in():
    level = mapped(lambda lower: 0.1 + 1.1 * lower, np.linspace(-1, 1, 10))
    errors = np.abs(level.quantiles[0] - (0.1 + 1.1 * GRID))
    assert errors[BULK].max() < 0.1  # unmapped, it is 0.27
    assert np.all(errors[BULK] < 2 * 1.1 * np.sqrt(level.variance[0, BULK]))


def test_an_atom_ends_between_its_last_row_and_the_next_and_is_the_only_one():
    lower = special.ndtri((np.arange(60) + 0.5) / 60)
    quantiles = mapped(lambda lower: np.maximum(lower, -1), lower).quantiles[0]
    edge = GRID[quantiles == -1].max()
    assert lower[lower < -1].max() <= edge < lower[lower > -1].min()
    assert quantiles.min() == -1
    assert np.all(np.diff(quantiles[edge < GRID]) > 0)


@pytest.mark.parametrize("rows", [8, 64])
def test_exact_predictions_give_the_quantiles_of_the_free_rows(rows):
    law, levels = law_of(0, is_even=True), np.array([0.05, 0.5, 0.95])
    wrong, outputs = wrong_telescope(law, (rows, 256, 2**14)), fine(law(0, 2**14))
    exact = replace(
        wrong,
        on_fine_rows=[wrong.outputs] * 3,
        rungs=[outputs[:256]],
        free=replace(wrong.free, components=outputs),
    )
    found = OutputDistribution(exact).quantiles(levels)
    np.testing.assert_allclose(found.value[:, 0], FINE_LAW.ppf(levels), atol=0.003)
    assert found.standard_error.max() < 0.003
