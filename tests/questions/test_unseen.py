"""What the runs merely happened to show is evidence, and not a fact."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import mfuq_ot as mf

NORMAL = stats.norm()


def ensemble(function, inputs):
    return mf.Ensemble([mf.Model(function, vectorized=True)], inputs, costs=[1])


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_variance, mf.propagate])
def test_an_output_that_never_left_its_cap_is_not_trusted_beside_one_that_varies(estimate):
    model = ensemble(lambda x: np.c_[x[:, 0], np.minimum(45, 49 + x[:, 1])], [NORMAL] * 2)
    result = estimate(model, budget=40, rng=0)
    assert not result.trusted
    assert "y1" in result.notes[0]
    assert estimate(model, budget=256, rng=0).trusted


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (stats.bernoulli(1e-6), 1),
        (stats.bernoulli(0.999), 0),
        (stats.rv_discrete(values=([2, 5, 7], [0.002, 0.499, 0.499])).freeze(), 2),
    ],
    ids=["rare flag", "usual flag", "rare setting"],
)
def test_a_setting_that_no_fine_run_had_is_named(law, value):
    result = mf.estimate_mean(ensemble(lambda x: x.sum(axis=1), [NORMAL, law]), budget=40, rng=0)
    assert not result.trusted
    assert f"the value {value} of the input at position 1" in result.notes[0]


@pytest.mark.parametrize("law", [stats.bernoulli(0.3), stats.poisson(3), stats.bernoulli(1.0)])
def test_an_ordinary_count_or_a_fixed_input_is_no_reason_for_doubt(law):
    assert mf.estimate_mean(ensemble(lambda x: x.sum(1), [NORMAL, law]), budget=40, rng=0).trusted


@pytest.mark.parametrize("sign", [1, -1])
def test_an_exact_emulator_gives_the_counts_that_no_run_had(sign):
    model = ensemble(lambda x: sign * (10 + x.sum(axis=1)), [stats.poisson(2.5)] * 2)
    for seed in range(4):
        result = mf.propagate(model, budget=100, rng=seed)
        assert result.quantile(0.5 - sign * 0.495).value == sign * 10
        assert_near(result.probability(sign * 10.5, "<>"[sign < 0]), np.exp(-5), max_error=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_predictions_may_cross_a_zero_that_no_run_crossed(sign):
    result = mf.propagate(ensemble(lambda x: sign * (2.8 + x[:, 0]), [NORMAL]), budget=64, rng=3)
    assert_near(result.probability(0, "<>"[sign < 0]), NORMAL.sf(2.8), max_error=0.03)
    assert result.probability(0, "<>"[sign < 0]).value == pytest.approx(NORMAL.sf(2.8), rel=0.05)


@pytest.mark.parametrize(
    ("function", "level", "ends"),
    [
        (lambda x: 1.0 * (x > 0).all(axis=1), 0.75, (0, 1)),
        (lambda x: x[:, 0] + 5 * np.sign(x[:, 0]), 0.5, (-5, 5)),
    ],
    ids=["flag", "two modes"],
)
def test_a_tolerance_on_a_quantile_at_a_jump_stops_with_the_reason(function, level, ends):
    options = {"tolerance": 0.05, "quantiles": [level], "budget": 10**6, "rng": 0}
    with pytest.warns(mf.MfuqWarning, match="lies at a jump"):
        result = mf.propagate(ensemble(function, [NORMAL] * 2), **options)
    assert result.stop_reason == "max_evaluations"
    assert result.evaluations[0] < 10_000
    np.testing.assert_allclose(
        np.ravel(result.planned_quantiles.confidence_interval()), ends, atol=0.2
    )


def test_an_exact_fit_to_a_few_rows_is_not_trusted():
    result = mf.estimate_mean(
        ensemble(lambda x: np.minimum(x[:, 0], 3), [NORMAL]), budget=16, rng=0
    )
    assert not result.trusted
    assert "reproduce all 16 rows" in result.notes[0]
