import numpy as np
import pytest
from scipy import stats

from mfuq_ot.models.distributions import make_sampler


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
