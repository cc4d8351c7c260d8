"""The whole report against exact answers."""

import functools
import tracemalloc

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import (
    REPEATS,
    Counted,
    assert_covers,
    assert_near,
    curve,
    ensemble_of,
    mass,
    noisy,
    with_names,
)

import mfuq_ot as mf
from mfuq_ot.results.estimate import part_of

LEVELS = np.array([0.05, 0.5, 0.95])
SPREAD = 0.25
LOGNORMAL, NORMAL = stats.lognorm(SPREAD), stats.norm(1, np.sqrt(2))


def two_outputs(x):
    """One is `LOGNORMAL` and one `NORMAL`."""
    return np.column_stack(
        [np.exp(SPREAD * (0.6 * x[:, 0] + 0.8 * x[:, 1])), 1 + x[:, 0] + x[:, 2]]
    )


def rough(x):
    """Standard normal, and beyond an emulator."""
    return special.ndtri((special.ndtr(x[:, 0]) + 7 * special.ndtr(x[:, 1])) % 1)


def propagated(function, dimension=2, **options):
    return mf.propagate(
        ensemble_of([function], [1], dimension), **{"budget": 64, "rng": 0} | options
    )


def exact(method, *arguments):
    return np.stack([getattr(law, method)(*arguments) for law in (LOGNORMAL, NORMAL)], axis=-1)


@pytest.fixture(scope="module")
def fine():
    return Counted(two_outputs)


@pytest.fixture(scope="module")
def result(fine):
    return propagated(with_names(fine, 3, ["stress", "<b>sag</b>"]), 3)


def test_moments(result):
    skewness, excess = exact("stats", "sk")
    assert_near(result.mean, exact("mean"), max_error=0.001)
    assert_near(result.variance, exact("var"), max_error=0.001)
    assert_near(result.standard_deviation, exact("std"), max_error=0.001)
    assert_near(result.skewness, skewness, max_error=0.03)
    assert_near(result.kurtosis, excess + 3, max_error=0.3)
    assert np.all(result.mean.standard_error < exact("std") / 8 / 30)  # Monte Carlo's, over 30


def test_quantiles_probabilities_and_tail_means(result):
    assert_near(result.quantile(LEVELS), exact("ppf", LEVELS), max_error=0.005)
    assert_near(result.planned_quantiles, exact("ppf", LEVELS), max_error=0.005)
    assert_near(result.cdf([0.8, 1.3]), exact("cdf", [0.8, 1.3]), max_error=0.001)
    assert_near(
        result.probability([[1.2, -0.5]], ">"),
        [[LOGNORMAL.sf(1.2), NORMAL.sf(-0.5)]],
        max_error=0.001,
    )
    z = special.ndtri(0.9)
    upper = [LOGNORMAL.mean() * special.ndtr(SPREAD - z), 0.1 + np.sqrt(2) * stats.norm.pdf(z)]
    assert_near(result.tail_mean(0.9), np.array(upper) / 0.1, max_error=0.001)
    assert_near(result.tail_mean(0.9, "<"), (exact("mean") - upper) / 0.9, max_error=0.001)
    assert np.all(result.quantile(0.95).standard_error < exact("std") / 50)


def test_any_expectation_and_the_covariance(result):
    covariance = 0.6 * SPREAD * LOGNORMAL.mean()
    assert_near(result.expectation(lambda y: y[:, 0] * (y[:, 1] - 1)), covariance, max_error=0.0005)
    assert_near(result.expectation(np.square), exact("moment", 2), max_error=0.001)
    assert_near(
        result.output_covariance, [[LOGNORMAL.var(), covariance], [covariance, 2]], max_error=0.001
    )
    correlation = covariance / exact("std").prod()
    assert_near(result.output_correlation, [[1, correlation], [correlation, 1]], max_error=0.001)


def test_indices_and_the_emulator(result):
    parts = np.expm1(SPREAD**2 * np.array([0.36, 0.64, 0])) / np.expm1(SPREAD**2)
    indices = result.sobol(second_order=True)
    assert_near(indices.first_order, [parts, [0.5, 0, 0.5]], max_error=0.007)
    assert_near(
        indices.total_order, [[1 - parts[1], 1 - parts[0], 0], [0.5, 0, 0.5]], max_error=0.007
    )
    assert abs(indices.second_order.value[0, 0, 1] - (1 - parts.sum())) < 2e-3
    assert_near(
        result.sobol(groups=[[0, 1], [2]]).first_order, [[1, 0], [0.5, 0.5]], max_error=0.007
    )
    points = np.random.default_rng(0).uniform(-1, 1, (5, 3))
    np.testing.assert_allclose(result.emulator(points), two_outputs(points), atol=1e-2)
    assert np.all(result.emulator_error < 1e-3)


def test_shapes_and_no_further_run(result, fine):
    assert result.quantile(0.5).value.shape == result.tail_mean(0.5).value.shape == (2,)
    assert result.quantile([0.5]).value.shape == (1, 2)
    assert result.cdf([1, 2, 3]).standard_error.shape == (3, 2)
    assert result.sample(7, rng=0).shape == (7, 2)
    result.sobol()
    assert len(fine.points) == result.evaluations[0] == 64


def test_a_sample_and_an_openturns_distribution_follow_the_estimate(result):
    sample = result.sample(4000, rng=0)
    np.testing.assert_array_equal(sample, result.sample(4000, rng=0))
    np.testing.assert_allclose(np.quantile(sample, LEVELS, axis=0), exact("ppf", LEVELS), atol=0.02)
    assert np.corrcoef(sample.T)[0, 1] == pytest.approx(0.418, abs=4 / np.sqrt(4000))
    law = result.to_openturns("stress")
    assert isinstance(law, ot.Distribution)
    assert law.getDescription()[0] == "stress"
    assert law.computeCDF(1.2) == pytest.approx(LOGNORMAL.cdf(1.2), abs=2e-3)


def test_it_prints_as_one_report(result):
    for word in ("stress", "standard deviation", "95%", "Sobol", "Speedup"):
        assert word.lower() in str(result).lower()
    assert "<b>sag" not in result._repr_html_()


def test_it_saves_and_loads(result, tmp_path):
    result.save(tmp_path / "report.json")
    loaded = mf.Propagation.load(tmp_path / "report.json")
    assert str(loaded) == str(result)
    for ask in (
        lambda one: one.quantile(0.3),
        lambda one: one.tail_mean(0.8),
        lambda one: one.expectation(np.abs),
        lambda one: one.output_covariance,
        lambda one: one.sobol().total_order,
    ):
        np.testing.assert_allclose(
            ask(loaded).confidence_interval(), ask(result).confidence_interval()
        )
    with pytest.raises(mf.InputError, match="repeat the call of propagate with its store"):
        loaded.emulator([0, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda one: one.quantile(95), "level"),
        (lambda one: one.cdf(np.nan), "no NaN"),
        (lambda one: one.probability(1, "=="), "operator"),
        (lambda one: one.expectation(np.sum), "all the rows at once"),
        (lambda one: one.expectation(lambda y: np.log(y - 1)), "not finite"),
        (lambda one: one.sample(2**27), "Draw fewer rows"),
        (lambda one: one.to_openturns("strain"), "strain"),
        (lambda one: one.emulator([[1, 2]]), r"shape \(n, 3\)"),
    ],
)
def test_bad_questions_are_refused(result, call, message):
    with pytest.raises(mf.InputError, match=message):
        call(result)


@functools.cache
def of_rough_model(seed=0):
    models = [rough, lambda x: rough(x) + 0.2 * np.sin(40 * x[:, 0])]
    return mf.propagate(ensemble_of(models, [1, 0.02], 2), budget=96, emulator=None, rng=seed)


def test_intervals_hold_when_a_cheap_model_is_all_the_help():
    results = [of_rough_model(seed) for seed in range(REPEATS)]
    assert_covers([one.planned_quantiles for one in results], special.ndtri(LEVELS)[:, None])
    assert_covers([one.variance for one in results], 1)
    assert_covers([one.probability(1.0) for one in results], stats.norm.sf(1))
    error = np.mean([one.quantile(0.5).value ** 2 for one in results])
    assert error < np.pi / 2 / 96 / 3  # a third of a plain sample's


@given(st.lists(st.floats(-8, 8) | st.floats(allow_nan=False), min_size=2, max_size=30))
@settings(max_examples=30)
def test_the_cdf_never_falls_and_stays_within_0_and_1(thresholds):
    found = of_rough_model().cdf(sorted(thresholds))
    low, high = found.confidence_interval()
    assert np.all(np.diff(found.value, axis=0) >= 0)
    assert np.all((low >= 0) & (low <= found.value) & (found.value <= high) & (high <= 1))


def test_a_quantile_beyond_the_runs_is_flagged():
    with pytest.warns(mf.MfuqWarning, match="support levels from.*not 0.9999"):
        found = of_rough_model().quantile(0.9999)
    (low, high), found_rows = found.confidence_interval(), of_rough_model().evaluations[0]
    assert (
        low < special.ndtri(1 - 1 / (16 * found_rows)) < high == np.inf
    )  # from the last supported
    assert found.standard_error > 0.1


def test_an_event_on_one_output_is_read_from_its_distribution_function(result):
    named, plain = result.probability(mf.Event("stress", "<=", 1.2)), result.cdf(1.2)
    np.testing.assert_array_equal(
        np.ravel(named.confidence_interval()), np.array(plain.confidence_interval())[:, 0]
    )


def test_a_dict_of_distributions_names_the_inputs():
    ensemble = mf.Ensemble([rough], {"load": stats.norm(), "width": stats.uniform()})
    assert (ensemble.input_names, ensemble.dimension) == (("load", "width"), 2)


def test_an_atom():
    result = propagated(lambda x: np.maximum(x[:, 0] + x[:, 1], 0) / np.sqrt(2), budget=96)
    assert result.quantile(0.25).value == 0
    assert np.all(np.array(result.quantile(0.25).confidence_interval()) == 0)
    assert result.probability(0, "<").value == 0
    assert_near(result.cdf(0), 0.5, max_error=0.05)
    assert_near(result.quantile(0.9), special.ndtri(0.9), max_error=0.15)
    assert_near(result.tail_mean(0.25), stats.norm.pdf(0) / 0.75, max_error=0.015)
    atom = result.cdf(0).value[0]
    assert np.mean(result.sample(2000, rng=0) == 0) == pytest.approx(atom, abs=2e-3)
    assert result.to_openturns().computeCDF(0.0) == pytest.approx(atom, abs=2e-3)


def test_quantiles_where_an_output_saturates():
    """The runs crowd at both bounds, far closer than any prediction resolves."""
    result = propagated(lambda x: np.tanh(3 * x[:, 0] + rough(x[:, 1:])), 3, budget=96)
    assert_near(
        result.planned_quantiles,
        np.tanh(np.sqrt(10) * special.ndtri(LEVELS))[:, None],
        max_error=1,
    )
    assert np.all(np.abs(result.planned_quantiles.value) <= 1)


def test_a_discrete_output():
    result = propagated(lambda x: (x > 0).sum(axis=1), quantiles=[0.1, 0.5, 0.9])
    np.testing.assert_array_equal(result.planned_quantiles.value[:, 0], [0, 1, 2])
    assert_near(result.cdf([0, 0.5, 1, 2]), [[0.25], [0.25], [0.75], [1]], max_error=0.07)
    assert set(result.sample(500, rng=0).ravel()) == {0, 1, 2}
    assert result.to_openturns().isDiscrete()


def test_a_constant_output_beside_a_varying_one():
    result = propagated(lambda x: np.column_stack([x[:, 0], np.full(len(x), 3.0)]), budget=40)
    assert_near(result.quantile(0.8), [special.ndtri(0.8), 3], max_error=0.001)
    assert result.variance.value[1] == 0
    assert np.isnan(result.skewness.value[1])


def test_shift_and_scale_carry_over():
    plain, moved = (propagated(f, emulator=None) for f in (rough, lambda x: 1e6 + 8 * rough(x)))
    np.testing.assert_allclose(
        (np.array(moved.quantile(LEVELS).confidence_interval()) - 1e6) / 8,
        plain.quantile(LEVELS).confidence_interval(),
        atol=1e-4,
    )


def test_a_noisy_model_gives_the_distribution_of_one_run():
    result = propagated(noisy(lambda x: x[:, 0], 0.75), budget=200)
    assert_near(result.standard_deviation, 1.25, max_error=0.15)
    assert_near(result.quantile(LEVELS), 1.25 * special.ndtri(LEVELS)[:, None], max_error=0.7)
    assert "noise included" in " ".join(result.notes)


def test_a_field_has_pointwise_quantiles():
    t = np.linspace(0, 1, 300)
    ensemble = ensemble_of([curve(300), curve(300, 0.1)], [1, 0.05], 2, inner_product=mass(300))
    result = mf.propagate(ensemble, budget=50, rng=0)
    deviation = np.hypot(np.sin(np.pi * t), t)
    assert_near(
        result.quantile(LEVELS), 1 + t + special.ndtri(LEVELS)[:, None] * deviation, max_error=0.05
    )
    assert_near(result.sobol().aggregated_first_order, [0.6, 0.4], max_error=0.0015)
    with pytest.raises(mf.InputError, match="at most 256"):
        result.output_covariance  # noqa: B018


def test_a_tolerance_holds_for_every_planned_statistic():
    ensemble = ensemble_of([rough], [1], 2)
    result = mf.propagate(ensemble, tolerance=0.08, quantiles=[0.9], emulator=None, rng=0)
    for one in (result.mean, result.standard_deviation, result.planned_quantiles):
        assert np.all(one.standard_error <= 0.08)
    assert_near(result.planned_quantiles, special.ndtri(0.9), max_error=0.2)


def test_ask_and_tell_gives_the_same_report():
    outside = mf.Ensemble([mf.Model(None, name="solver")], stats.norm([0, 0]), costs=[1])
    study = mf.Study(outside, "distribution", budget=64, emulator=None, rng=0)
    while pending := study.ask():
        study.tell(pending["solver"].ids, rough(pending["solver"].inputs))
    np.testing.assert_array_equal(
        study.result().planned_quantiles.value,
        propagated(rough, emulator=None).planned_quantiles.value,
    )


def test_the_runs_of_a_mean_give_the_report(tmp_path):
    ensemble = ensemble_of([rough], [1], 2)
    options = {"budget": 64, "emulator": None, "rng": 0, "store": tmp_path / "runs"}
    mf.estimate_mean(ensemble, **options)
    study = mf.Study(ensemble, "distribution", **options)
    assert not study.step()
    result = study.result()
    assert_near(result.quantile(0.5), 0, max_error=0.5)


def test_given_runs_need_no_design():
    x = np.random.default_rng(0).standard_normal((60, 3))
    ensemble = mf.Ensemble([mf.Model(None)], stats.norm(np.zeros(3)), costs=[1])
    result = mf.propagate(ensemble, fine_runs=mf.Runs(x, two_outputs(x)), budget=1, rng=0)
    assert_near(result.quantile(0.9), exact("ppf", 0.9), max_error=0.005)
    assert_near(part_of(result.sobol().first_order, 1), [0.5, 0, 0.5], max_error=0.0015)


def test_a_papers_method_is_refused_before_any_run():
    model = Counted(rough)
    with pytest.raises(mf.InputError, match="mlblue"):
        propagated(model, method="mlblue")
    assert not model.points


def test_the_report_ranks_dependent_inputs_as_one():
    covariance = np.eye(4)
    covariance[[0, 2, 2, 3], [2, 0, 3, 2]] = 0.5  # the first and the last are linked by the third
    law = stats.multivariate_normal(cov=covariance)
    result = mf.propagate(mf.Ensemble([lambda x: x.sum()], law, costs=[1]), budget=40, rng=0)
    np.testing.assert_allclose(result.sobol().first_order.value, [[5 / 6, 1 / 6]], atol=0.01)
    assert "x0+x2+x3" in str(result).replace(" ", "").replace(",", "+")

    law = stats.multivariate_normal(cov=covariance[2:, 2:])
    result = mf.propagate(mf.Ensemble([lambda x: x.sum()], law, costs=[1]), budget=40, rng=0)
    assert "All the inputs depend on each other" in " ".join(str(result).split())


@pytest.mark.parametrize("outputs", [1, 2, 40])
def test_a_sample_takes_a_few_times_its_own_memory(outputs):
    result = propagated(lambda x: x[:, :1] + np.arange(outputs) * x[:, 1:], budget=32)
    result.sample(10)  # which makes the imports
    tracemalloc.start()
    try:
        sample = result.sample(2**21 // outputs, rng=0)
        assert tracemalloc.get_traced_memory()[1] < 5 * sample.nbytes
    finally:
        tracemalloc.stop()
    deviations = np.hypot(1, np.arange(outputs))
    np.testing.assert_allclose(sample[:50_000].std(axis=0), deviations, rtol=0.02)
    correlation = np.corrcoef(sample[:, 0], sample[:, -1])[0, 1]
    assert correlation == pytest.approx(1 / deviations[-1], abs=0.02)


@pytest.mark.parametrize("unit", [1e-30, 1.6e-19, 1e-14, 1e12])
def test_atoms_stay_apart_in_openturns_in_any_unit(unit):
    result = propagated(lambda x: unit * (x > 0).sum(axis=1))
    law = result.to_openturns()
    np.testing.assert_allclose(np.ravel(law.getSupport()), unit * np.arange(3))
    assert law.computeCDF(1.5 * unit) == pytest.approx(result.cdf(1.5 * unit).value[0], abs=2e-3)
    assert law.computeQuantile(0.5)[0] == unit


def test_a_mixture_too_narrow_for_openturns_is_refused():
    result = propagated(lambda x: 1e-15 * np.maximum(x[:, 0], 0))
    with pytest.raises(mf.InputError, match="spans only.*smaller unit"):
        result.to_openturns()
