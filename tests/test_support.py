"""The statistical checks must fail on estimators that are wrong."""

import numpy as np
import pytest
from support import assert_honest, assert_variance_is

import mfuq_ot as mf


def estimates(bias, reported):
    values = np.random.default_rng(0).normal(bias, 1.0, (400, 1))
    return [
        mf.Estimate(
            value=v, standard_error=np.array([reported]), degrees_of_freedom=np.array([np.inf])
        )
        for v in values
    ]


def test_a_right_estimator_passes():
    assert_honest(estimates(0.0, 1.0), 0.0)


@pytest.mark.parametrize(("bias", "reported"), [(0.3, 1.0), (0.0, 0.7), (0.0, 1.6)])
def test_a_biased_estimate_or_a_wrong_error_bar_fails(bias, reported):
    with pytest.raises(AssertionError):
        assert_honest(estimates(bias, reported), 0.0)


def test_a_wrong_variance_fails():
    with pytest.raises(AssertionError):
        assert_variance_is(np.random.default_rng(0).normal(size=400), 1.5)
