import numpy as np
import openturns as ot
import pytest
from openturns import experimental
from scipy import stats

from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.models.from_openturns import OpenTURNSSampler


@pytest.mark.parametrize(
    "law",
    [
        stats.uniform(),
        stats.uniform(-3, scale=7.1),
        stats.norm([1, 2], 0.3),
        stats.norm(scale=[1, 5]),
    ],
)
def test_the_quick_draws_are_scipys_own(law):
    ours = make_sampler(law).draw(50, np.random.default_rng(0))
    theirs = law.rvs((50, *np.shape(law.mean())), np.random.default_rng(0))
    np.testing.assert_array_equal(ours, theirs.reshape(50, -1))


def test_slow_quantiles_give_way_to_independent_draws():
    unit = ot.Uniform(0, 1)
    square = ot.SymbolicFunction("x", "x^2")
    slow = [
        experimental.PushForwardDistribution(square, unit),
        ot.CompoundDistribution(),
        ot.Poisson(2) + unit,
        unit * ot.Gamma() * ot.Triangular(),
    ]
    for law in slow:
        sampler = OpenTURNSSampler(ot.JointDistribution([unit, law]))
        assert not sampler.has_inverse
        assert sampler.quantiles(np.array([0.5])) is None
    quick = [unit * ot.Gamma(), unit * ot.Normal(), unit + ot.Gamma()]
    assert OpenTURNSSampler(ot.JointDistribution(quick)).has_inverse
