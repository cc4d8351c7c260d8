import chaospy as cp
import numpy as np
import pytest
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import chaospy as mfcp

q0, q1 = cp.variable(2)
JOINT = cp.J(cp.Uniform(0, 1), cp.Uniform(1, 2))
VECTOR = cp.polynomial([q0 * q1, q0 - q1, q1**2])
OPTIONS = {"costs": [1], "budget": 40, "rng": 0}


def as_model(polynomial):
    return [mf.Model(lambda x: np.moveaxis(polynomial(*x.T), -1, 0), vectorized=True)]


@pytest.mark.parametrize("name", ["Cov", "Corr", "Skew", "Kurt"])
def test_moments_are_chaospys_in_its_shapes(name):
    ours, theirs = getattr(mfcp, name), getattr(cp, name)(VECTOR, JOINT)
    found = ours(as_model(VECTOR), JOINT, **OPTIONS)
    assert found.shape == theirs.shape
    np.testing.assert_allclose(found, theirs, rtol=0.01, atol=0.003)
    np.testing.assert_array_equal(ours(VECTOR, JOINT), theirs)


def test_pearsons_kurtosis_of_a_scalar():
    found = mfcp.Kurt(as_model(q0), JOINT, fisher=False, **OPTIONS)
    assert found.shape == ()
    assert found == pytest.approx(1.8, abs=0.01)


def test_percentiles_have_chaospys_shape_and_sample_is_the_budget():
    matrix = cp.polynomial([[q0, q1], [2 * q0, q1**2]])
    arguments = as_model(matrix), [10, 50, 90], JOINT, 40
    result = mfcp.Perc(*arguments, costs=[7], rng=0, full_output=True)
    truth = [[[u, 1 + u], [2 * u, (1 + u) ** 2]] for u in (0.1, 0.5, 0.9)]
    assert result.evaluations[0] == 40
    assert_near(result.planned_quantiles, np.reshape(truth, (3, 4)), max_error=0.001)
    found = mfcp.Perc(*arguments, costs=[7], rng=0)
    assert found.shape == cp.Perc(matrix, [10, 50, 90], JOINT).shape
    np.testing.assert_allclose(found, truth, atol=0.005)


def test_percentiles_of_a_polynomial_are_chaospys_own():
    np.testing.assert_array_equal(
        mfcp.Perc(VECTOR, 30, JOINT, 64, rule="halton"),
        cp.Perc(VECTOR, 30, JOINT, 64, rule="halton"),
    )


def test_a_percentage_out_of_range_is_refused():
    with pytest.raises(mf.InputError, match=r"q is 120.*0 to 100"):
        mfcp.Perc(as_model(q0), 120, JOINT, **OPTIONS)


def test_the_output_becomes_a_chaospy_distribution():
    law = mfcp.QoI_Dist(as_model(q1**2), JOINT, **OPTIONS)
    assert isinstance(law, cp.Distribution)
    np.testing.assert_allclose(law.fwd([1.44, 2.25, 3.24]), [0.2, 0.5, 0.8], atol=0.01)
