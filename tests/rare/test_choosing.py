"""The densities and the choices behind guided runs."""

import numpy as np
import pytest
from scipy import special
from support import REPEATS, assert_mean_is

from mfuq_ot.rare.mixture import Mixture
from mfuq_ot.rare.planning.choosing import choose
from mfuq_ot.rare.planning.search import tempered
from mfuq_ot.rare.weighted import totals_of


def test_a_mixtures_weights_give_normal_probabilities():
    centres, shares = np.array([[4.0, 0.0], [0.0, -4.0]]), np.array([0.7, 0.3])
    mixture, found = Mixture(2, 3.0, centres, shares, np.array([0.8, 1.1])), []
    for seed in range(REPEATS):
        scores, log_weights = mixture.draw(1024, np.random.default_rng(seed))
        events = [scores[:, 0] > 4, scores[:, 1] < -4, scores[:, 0] < -3, scores[:, 1] > 0]
        found.append(events @ np.exp(log_weights))
    assert_mean_is(found, special.ndtr([-4, -4, -3, 0]))


@pytest.mark.parametrize("rows", [20, 150])
def test_the_chosen_rows_correct_any_control_without_bias(rows):
    rng = np.random.default_rng(0)
    weights, margins = rng.dirichlet(np.ones(200)), rng.normal(-1, 1, (200, 1))
    controls, truth = (margins > 0) * 0.8, margins + rng.standard_normal((200, 1)) > 0
    known, found = totals_of(weights[:, None] * controls, np.zeros(200), margins), []
    for _ in range(400):
        chosen, weighting = choose(weights, margins, controls, known, rows, 0.1, rng)
        assert len(set(chosen)) == rows
        found.append(weighting.corrected(truth[chosen], margins[chosen]).value)
    assert_mean_is(found, weights @ truth)


def test_tempering_keeps_just_enough_rows():
    weights, power = tempered(-1e9 * np.arange(1000.0), 50)
    assert 1 / (weights @ weights) == pytest.approx(50, rel=0.03)
    assert tempered(np.zeros(1000), 50)[1] == 1 > power
