"""Scrambled Sobol' points, mapped to each host's distributions."""

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import RISK, assert_near

import mfuq_ot as mf
from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.models.inverse_cdf import PRECISION
from mfuq_ot.sampling.sequence import PointSequence, why_no_sobol_points

CORRELATION = ot.CorrelationMatrix([[1, 0.6], [0.6, 1]])
MARGINALS = [ot.Gamma(2.0, 1.0), ot.Beta(2, 3, -1, 1)]
SCALE = cp.Uniform(1, 2)
LAWS = {
    "independent": ot.JointDistribution(MARGINALS),
    "discrete": ot.JointDistribution([ot.Poisson(3), ot.Bernoulli(0.3)]),
    "normal": ot.Normal([1, 2], [1, 3], CORRELATION),
    "student": ot.Student(5, [1, 2], [1, 3], CORRELATION),
    "dirichlet": ot.Dirichlet([1, 2, 3]),
    "normal copula": ot.JointDistribution(MARGINALS, ot.NormalCopula(CORRELATION)),
    "student copula": ot.JointDistribution(MARGINALS, ot.StudentCopula(3, CORRELATION)),
    "clayton": ot.JointDistribution(MARGINALS, ot.ClaytonCopula(2)),
    "gumbel, discrete": ot.JointDistribution([ot.Poisson(3), ot.Normal()], ot.GumbelCopula(2)),
    "blocks": ot.BlockIndependentDistribution([ot.Exponential(), ot.FrankCopula(4)]),
    "chaospy dependent": cp.J(SCALE, cp.Normal(0, SCALE)),
    "chaospy discrete": cp.J(cp.DiscreteUniform(0, 3), cp.Binomial(4, 0.3)),
    "scipy": [stats.lognorm(0.5), stats.poisson(2)],
    "scipy normal": stats.multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]]),
    "scipy singular": stats.multivariate_normal(cov=np.ones((2, 2)), allow_singular=True),
}


def sequence_of(law, seed=0):
    return PointSequence(make_sampler(law), seed, is_even=True)


@pytest.mark.parametrize("name", LAWS)
def test_the_points_follow_the_joint_law_and_are_even(name):
    sampler, rows = make_sampler(LAWS[name]), 100_000
    assert why_no_sobol_points(sampler) is None
    drawn, points = sampler.draw(rows, np.random.default_rng(1)), sequence_of(LAWS[name])(0, 2**14)
    corners = drawn[:30]
    ours, theirs = ((one[:, None] <= corners).all(axis=2).mean(axis=0) for one in (points, drawn))
    # The points are taken to be as good as half as many draws as the reference has.
    reach = stats.norm.isf(RISK / 60) * np.sqrt(3 * theirs * (1 - theirs) / rows) + 2 / len(points)
    assert np.all(np.abs(ours - theirs) <= reach)
    means = points.reshape(32, 512, -1).mean(axis=1)
    assert np.all(means.var(axis=0) < drawn.var(axis=0) / 512 / 10)


@pytest.mark.parametrize(
    "law",
    [
        ot.Beta(2, 3, 0, 1),
        ot.Uniform(0, 1),
        ot.LogNormal(0, 2),
        ot.Mixture([ot.Uniform(0, 1), ot.Uniform(3, 4)]),
        ot.Binomial(20, 0.4),
        ot.Dirac(2.0),
    ],
    ids=lambda law: law.getClassName(),
)
def test_a_large_batch_has_the_hosts_own_quantiles(law):
    levels = stats.norm.cdf(np.linspace(-6.3, 6.3, 5001))
    values = make_sampler(law).from_levels(levels[:, None], np.random.default_rng(0))[:, 0]
    exact = np.ravel(law.computeQuantile(levels))
    spread = np.ptp(law.computeQuantile([0.1, 0.9]))
    np.testing.assert_allclose(values, exact, rtol=0, atol=2 * PRECISION * spread)
    assert law.getRange().contains([values.min()]) and law.getRange().contains([values.max()])


def test_a_quantile_that_the_host_cannot_find_is_found():
    levels = stats.norm.cdf(np.linspace(-6.3, 6.3, 2001))
    values = make_sampler(ot.Beta(0.5, 3, 0, 1)).from_levels(levels[:, None], None)[:, 0]
    np.testing.assert_allclose(stats.beta(0.5, 3).cdf(values), levels, rtol=0, atol=1e-8)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_row_does_not_depend_on_which_others_were_asked_for(is_even):
    first, second = (
        PointSequence(make_sampler(LAWS["clayton"]), 5, is_even=is_even) for _ in range(2)
    )
    late = second(5000, 9000)
    np.testing.assert_array_equal(first(0, 9000)[5000:], late)
    np.testing.assert_array_equal(first(1000, 1100), second(1000, 1100))


def test_stored_rows_stay_as_they_were_when_the_generator_changes():
    stored, changed = sequence_of(stats.norm(), 1)(0, 40), sequence_of(stats.norm(), 2)
    later = changed(40, 50)
    assert changed.adopt(0, stored)
    np.testing.assert_array_equal(changed(0, 50), np.vstack([stored, later]))
    assert not changed.adopt(30, stored[:10])


def total(x):
    return x.sum(axis=1)


def test_a_law_without_an_inverse_gets_independent_draws_and_a_note():
    law = ot.Mixture([ot.Normal([0, 0], [1, 1]), ot.Normal([2, 4], [1, 1])])
    ensemble = mf.Ensemble([mf.Model(total, vectorized=True)], law, costs=[1])
    study = mf.Study(ensemble, budget=60, rng=0)
    result = study.run()
    assert_near(result, 3, max_error=0.15)
    assert result.speedup > 100  # the emulator still serves
    assert "independent draws" in " ".join(result.notes)
    assert set(study.fine_runs().drawn) == {"random"}
    with pytest.raises(mf.InputError, match="no quick inverse.*Leave sampling out"):
        mf.estimate_mean(ensemble, budget=60, sampling="sobol")


def test_quantiles_that_contradict_the_draws_are_not_used():
    class Inconsistent(stats.rv_continuous):
        def _ppf(self, level):
            return level

        def _rvs(self, size=None, random_state=None):
            return 5 + random_state.random(size)

    assert "do not agree" in why_no_sobol_points(make_sampler(Inconsistent()()))


def test_only_the_inputs_without_an_inverse_are_drawn():
    points = sequence_of([stats.dirichlet([1, 1]), stats.uniform()])(0, 64)
    assert sorted((64 * points[:, 2]).astype(int)) == list(range(64))
    np.testing.assert_allclose(points[:, :2].sum(axis=1), 1)
