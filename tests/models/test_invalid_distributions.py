"""A distribution that answers invalid parameters with NaN is refused before any run."""

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import mfuq_ot as mf

INVALID = {
    "SciPy, no location": lambda: stats.norm(np.nan),
    "SciPy, endless": lambda: stats.norm(np.inf),
    "Chaospy, negative shape": lambda: chaospy.Gamma(-1),
    "Chaospy, no location": lambda: chaospy.Normal(np.nan, 1),
    "OpenTURNS, endless": lambda: ot.Normal(np.inf, 1),
}
if hasattr(stats, "Normal"):
    INVALID |= {
        "SciPy, negative scale": lambda: stats.Normal(mu=0, sigma=-1),
        "SciPy, no width": lambda: stats.Uniform(a=1, b=1),
        "SciPy, crossed bounds": lambda: stats.truncate(stats.Normal(), lb=2, ub=1),
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", INVALID)
def test_the_input_is_named(name):
    with pytest.raises(mf.InputError, match="input 'load' draws (nan|inf).*valid parameters"):
        mf.Ensemble([lambda x: x[0]], {"width": stats.uniform(), "load": INVALID[name]()})


def test_a_very_heavy_tail_is_valid():
    assert mf.Ensemble([lambda x: x[0]], stats.pareto(0.05)).dimension == 1
