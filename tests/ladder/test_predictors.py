"""A prediction stays within what the runs and its own accuracy allow."""

import numpy as np
import pytest
from scipy import special, stats

import mfuq_ot as mf
from mfuq_ot.emulators.candidates import TrainingSet

SCORES = special.ndtri((np.arange(2**16) + 0.5) / 2**16)


def training_set(target, cheap=None, sample=None):
    cheaper = np.empty((0, len(target))) if cheap is None else cheap[None]
    samples = () if sample is None else [sample]
    return TrainingSet(target[:, None], target, cheaper, np.arange(len(target)) % 8, 8, samples)


def test_a_poor_fit_may_follow_a_heavy_tail_and_may_not_pass_a_cap():
    heavy, capped = np.exp(0.5 * SCORES), np.minimum(SCORES, 1.0)
    assert training_set(heavy[256::512]).limits(error=0.1)[1] > heavy.max()
    assert 1 <= training_set(capped[256::512]).limits(error=0.1)[1] < 1.02


def test_an_exact_fit_is_not_limited():
    limits = training_set(np.minimum(SCORES, 1.0)[256::512]).limits(error=0.0)
    assert limits.tolist() == [-np.inf, np.inf]


def test_a_cheap_models_rows_show_how_far_the_fine_one_goes():
    sample = np.where(SCORES > 2, 100.0, SCORES)[32::64]
    cheap = np.linspace(-1, 1, 10)
    assert training_set(2 * cheap).limits(error=0.01)[1] < 20
    assert training_set(2 * cheap, cheap, sample).limits(error=0.01)[1] >= 200 - 1e-9


def wind_farm(x, wake, shear=0.0):
    """Between 0 and 45. Polynomials in its logarithm explode at high winds."""
    loss = wake * np.exp(-((x[:, 1] / 4) ** 2)) * (1 + 0.1 * x[:, 2])
    speed = x[:, 0] * (1 + shear * x[:, 3])
    return 3 * sum(np.minimum(5, 5 * (speed * (1 - loss * j) / 11.4) ** 3) for j in (0, 1, 1.2))


@pytest.mark.parametrize("budget", [16, 32, 150])
def test_a_saturating_output_keeps_its_cheap_model_and_its_deviation(budget):
    """Its true deviation is 16.13, from half a million Sobol' points."""
    functions = lambda x: wind_farm(x, 0.3, 0.005), lambda x: wind_farm(x, 0.32)
    inputs = [stats.weibull_min(2, scale=9), stats.norm(0, 10), stats.norm(), stats.norm()]
    ensemble = mf.Ensemble(
        [mf.Model(function, vectorized=True) for function in functions], inputs, costs=[1, 0.007]
    )
    for seed in range(100, 106):
        result = mf.propagate(ensemble, budget=budget, rng=seed)
        assert result.model_notes[1] == ""
        assert 0.007 * result.evaluations[1] > 0.05 * budget
        assert result.standard_deviation.value == pytest.approx(16.13, rel=0.03)
