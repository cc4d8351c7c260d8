import chaospy as cp
import numpy as np
import pytest
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import chaospy as mfcp

q0, q1 = cp.variable(2)
JOINT = cp.J(cp.Uniform(0, 1), cp.Normal(1, 1))
NAMES = ["E", "Var", "Std", "Sens_m", "Sens_m2", "Sens_t"]
POLYNOMIALS = {
    "scalar": q0 * q1 + q0,
    "vector": cp.polynomial([q0 * q1, q0 + q1, q1**2]),
    "matrix": cp.polynomial([[q0 * q1, q0 + q1, q1], [q0, 2 * q0 - q1, q0 * q1 + q1]]),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", POLYNOMIALS)
def test_values_and_shapes_are_chaospys(name, shape):
    """The cheap model is the same polynomial, so its exact moments leave no sampling error."""
    polynomial = POLYNOMIALS[shape]
    fine = mf.Model(lambda x: np.moveaxis(polynomial(*x.T), -1, 0), vectorized=True)
    # An emulator would be exact too, and where it is preferred its indices are sampled.
    options = {"costs": [1, 0.01], "budget": 100, "rng": 0} | (
        {"emulator": None} if "Sens" in name else {}
    )
    ours = getattr(mfcp, name)([fine, polynomial], JOINT, **options)
    theirs = getattr(cp, name)(polynomial, JOINT)
    assert isinstance(ours, np.ndarray)
    assert ours.shape == np.shape(theirs)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_one_polynomial_is_chaospys_own_business(name):
    polynomial = POLYNOMIALS["scalar"]
    np.testing.assert_array_equal(
        getattr(mfcp, name)(polynomial, JOINT), getattr(cp, name)(polynomial, JOINT)
    )


def test_lists_of_polynomials_and_bare_distributions_too():
    np.testing.assert_array_equal(mfcp.E([q0, q1], JOINT), [0.5, 1])
    np.testing.assert_array_equal(mfcp.Var(JOINT), cp.Var(JOINT))


def test_a_callable_is_never_passed_to_chaospy():
    with pytest.raises(mf.InputError, match="budget"):
        mfcp.E(lambda x: x[0], JOINT)
    result = mfcp.E(
        [lambda x: np.exp(x[0]), q0], JOINT, costs=[1, 0.01], budget=50, rng=0, full_output=True
    )
    assert_near(result, np.e - 1, max_error=0.001)


QUICK = {"costs": [1, 0.01], "budget": 200, "method": "mlblue"}


def curved(x):
    return np.exp(x[0]) + x[-1]


@pytest.mark.parametrize("name", ["E", "Sens_t"])
def test_numpys_seed_repeats_a_call(name):
    def call():
        return getattr(mfcp, name)([curved, q0 + q1], JOINT, **QUICK).tolist()

    np.random.seed(3)
    first, second = call(), call()
    np.random.seed(3)
    assert call() == first != second


def test_a_store_resumes_whatever_numpys_seed_is(tmp_path):
    first, second = (mfcp.E([curved, q0], JOINT, store=tmp_path / "s", **QUICK) for _ in range(2))
    assert first == second


def test_the_remedies_in_the_messages_work():
    tied = cp.MvNormal([0, 0, 0], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    models = [lambda x: x.sum() + 1e-3 * x[0] ** 2, lambda x: x.sum()]
    with pytest.raises(mf.InputError, match=r"groups=\[\[0, 1\], \.\.\.\]"):
        mfcp.Sens_m(models, tied, **QUICK)
    found = mfcp.Sens_m(models, tied, groups=[[0, 1], [2]], rng=0, full_output=True, **QUICK)
    assert_near(found.first_order, [0.75, 0.25], max_error=0.05)
    with pytest.raises(mf.InputTypeError, match="Pass a list"):
        mfcp.E(q0, JOINT, full_output=True, **QUICK)
    assert_near(mfcp.E([q0, q0**2], JOINT, full_output=True, rng=0, **QUICK), 0.5, max_error=0.015)
    with pytest.raises(mf.InputError, match="real and imaginary parts"):
        mfcp.E([q0 + 1j * q1, q0], JOINT, **QUICK)
    parts = [cp.polynomial([q0, q1]), cp.polynomial([q0**2, q1])]
    assert_near(mfcp.E(parts, JOINT, full_output=True, rng=0, **QUICK), [0.5, 1], max_error=0.015)
