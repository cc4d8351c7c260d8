import dataclasses
import gc
import tracemalloc

import numpy as np
import openturns as ot
import pytest
from scipy import sparse, stats
from support import (
    WAVY_VARIANCE,
    Counted,
    assert_honest,
    assert_mean_is,
    assert_near,
    assert_same,
    ensemble_of,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems


def noisy(function, deviation):
    return mf.Model(
        lambda x, rng: function(x) + deviation * rng.standard_normal(len(x)),
        vectorized=True,
        stochastic=True,
    )


def noisy_pair(dimension=1):
    return ensemble_of([noisy(wavy, 0.2), noisy(straight, 1.0)], [1, 0.002], dimension)


def test_noise_is_measured_and_replicas_are_chosen():
    results = [mf.estimate_mean(noisy_pair(), budget=200, rng=seed) for seed in range(100)]
    assert_honest(results, 2)
    assert_mean_is([result.noise.variance[0, 1] for result in results], 1.0)
    result = results[0]
    assert result.plan.replicas[0] == 1 < result.plan.replicas[1]
    parts = result.noise.noise_free + result.noise.fine_loss + result.noise.cheap_loss
    rows = sum(n for group, n in zip(result.plan.groups, result.plan.counts) if 0 in group)
    assert parts * result.covariance[:, 0, 0] / rows == pytest.approx(
        result.standard_error**2, rel=0.4
    )
    assert "fine model's noise" in str(result)
    assert mf.estimate_mean(
        noisy_pair(), budget=200, min_replicas=3, max_replicas=3, rng=0
    ).plan.replicas.tolist() == [3, 3]


def test_the_variance_is_that_of_the_noise_free_response():
    ensemble = ensemble_of([noisy(wavy, 1.0), noisy(straight, 1.0)], [1, 0.01])
    assert_mean_is(
        [mf.estimate_variance(ensemble, budget=300, rng=seed).value for seed in range(60)],
        WAVY_VARIANCE,
    )


@pytest.mark.parametrize("recipe", [None, "owen", "saltelli"])
def test_indices_have_the_noise_taken_out(recipe):
    result = mf.estimate_sobol(noisy_pair(2), budget=3000, recipe=recipe, rng=0)
    assert_near(result.first_order, [1, 0])
    assert_near(result.total_order, [1, 0])
    assert result.total_order.standard_error.max() < 0.1


@pytest.mark.parametrize("method", ["mlmc", "mfmc", "acv-kl", "mc"])
def test_other_methods_take_noise(method):
    problem = problems.turbulent_signals(noise=0.05)
    assert_near(mf.estimate_mean(problem.ensemble, budget=200, method=method, rng=0), problem.mean)


def test_a_noisy_probability_is_that_of_one_run():
    ensemble = ensemble_of([noisy(straight, 1.0), noisy(straight, 0.5)], [1, 0.01])
    assert_near(
        mf.estimate_probability(ensemble, 1.0, budget=2000, rng=0), stats.norm.sf(1 / np.sqrt(2))
    )


def test_overwhelming_noise_ends_in_plain_monte_carlo():
    result = mf.estimate_mean(
        ensemble_of([noisy(wavy, 10), noisy(straight, 10)], [1, 0.3]), budget=3000, rng=0
    )
    assert result.plan.replicas[0] == 1
    assert result.plan.groups[np.argmax(result.plan.counts)] == (0,)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, rng: x[0] + rng.normal(),
        lambda x: x[0] + np.random.normal(),
        ot.MemoizeFunction(
            ot.PythonFunction(1, 1, lambda x: [x[0] + ot.Normal().getRealization()[0]])
        ),
    ],
    ids=["own generator", "numpy's", "memoized"],
)
def test_every_run_has_its_own_repeatable_noise(function):
    ensemble = mf.Ensemble([mf.Model(function, stochastic=True)], stats.norm(), costs=[1])
    before = np.random.get_state()[1].copy(), repr(ot.RandomGenerator.GetState())
    first, second = (mf.run_pilot(ensemble, 400, rng=0) for _ in range(2))
    assert_same(first, second)
    low, high = np.array(stats.chi2.interval(1 - 1e-4, 400)) / 400
    assert low < first.noise.variance[0, 0] < high
    assert np.array_equal(np.random.get_state()[1], before[0])
    assert repr(ot.RandomGenerator.GetState()) == before[1]


def test_caches_and_fixed_seeds_are_caught():
    cached = ot.ComposedFunction(
        ot.SymbolicFunction("y", "2 * y"), ot.MemoizeFunction(ot.SymbolicFunction("x", "x"))
    )
    for function in (cached, cached + cached, ot.AggregatedFunction([cached] * 2).getMarginal(0)):
        with pytest.raises(mf.InputError, match="MemoizeFunction"):
            mf.Model(function, stochastic=True)
    with pytest.warns(mf.MfuqWarning, match="replicas.*all equal"):
        mf.estimate_mean(ensemble_of([noisy(wavy, 0.0)], [1]), budget=50, rng=0)


def test_a_pilot_brings_its_replicas():
    pilot = mf.run_pilot(noisy_pair(), 40, rng=0)
    result = mf.estimate_mean(noisy_pair(), pilot=pilot, budget=200, rng=0)
    assert result.reused.tolist() == [80, 80]
    assert result.plan.replicas[1] > 1
    assert_near(result, 2)
    assert_near(mf.estimate_variance(noisy_pair(), pilot=pilot, budget=200, rng=0), WAVY_VARIANCE)


def test_noise_that_was_not_measured_is_not_reported_as_none():
    result = mf.estimate_mean(noisy_pair(), budget=100, max_replicas=[1, 5], rng=0)
    assert np.isnan(result.noise.variance[0]).tolist() == [True, False]
    assert np.isnan([result.noise.fine_loss, result.noise.noise_free]).all()
    assert "share is unknown" in str(result)
    assert mf.compare_methods(result, budget=100, methods=["mc"]).speedups["mc"] == pytest.approx(1)


def test_a_model_that_needs_a_generator_must_be_stochastic():
    with pytest.raises(mf.InputError, match="stochastic=True"):
        mf.Model(lambda x, rng: rng.normal())


def test_a_generator_that_every_worker_would_copy_gets_a_warning():
    own = np.random.default_rng(1)
    model = mf.Model(lambda x: x[0] + own.normal(), stochastic=True)
    ensemble = mf.Ensemble([model], stats.norm(), costs=[1])
    mf.estimate_mean(ensemble, budget=50, rng=0)
    with pytest.warns(mf.MfuqWarning, match="generator of its own"):
        mf.estimate_mean(ensemble, budget=50, rng=0, workers=2)


def curve(nodes, error=0.0):
    """Mean ``1 + t`` and variance ``sin(pi t)^2 + t^2`` on [0, 1]."""
    t = np.linspace(0, 1, nodes)
    return lambda x: (
        1 + t + x[:, :1] * np.sin(np.pi * t) + (x[:, 1:2] + error * np.sin(3 * x[:, :1])) * t
    )


def mass(nodes):
    ends = np.append(np.append(2, np.full(nodes - 2, 4)), 2)
    return sparse.diags_array(
        [np.ones(nodes - 1), ends * 1.0, np.ones(nodes - 1)], offsets=[-1, 0, 1]
    ) / (6 * (nodes - 1))


def curves(product):
    t = np.linspace(0, 1, 21)
    coarse = mf.Model(
        curve(6, 0.3), vectorized=True, transfer=lambda v: np.interp(t, np.linspace(0, 1, 6), v)
    )
    matrix = np.array([coarse.transfer(row) for row in np.eye(6)]).T
    return t, ensemble_of(
        [curve(21), mf.Model(curve(6, 0.3), vectorized=True, transfer=matrix)],
        [1, 0.02],
        2,
        inner_product=product,
    )


@pytest.mark.parametrize("product", [mass(21), mass(21).sum(axis=1)], ids=["matrix", "weights"])
def test_the_error_in_the_norm_is_the_reported_one(product):
    t, ensemble = curves(product)
    matrix = product if product.ndim == 2 else np.diag(product)
    results = [mf.estimate_mean(ensemble, relative_tolerance=0.01, rng=seed) for seed in range(150)]
    errors = np.array([result.value - 1 - t for result in results])
    assert_mean_is([e @ matrix @ e - result.norm_error**2 for e, result in zip(errors, results)], 0)
    assert all(r.norm_error <= 0.01 * np.sqrt(r.value @ matrix @ r.value) for r in results)
    assert_mean_is(errors[:, 1:] ** 2 - [result.standard_error[1:] ** 2 for result in results], 0)
    assert_mean_is([result.variance.value for result in results], np.sin(np.pi * t) ** 2 + t**2)
    assert results[0].plan.weights.shape[0] == 1


def test_the_norm_is_the_mass_matrixs_own():
    zigzag = (-1.0) ** np.arange(21)
    ensemble = ensemble_of([lambda x: x * zigzag], [1], inner_product=mass(21))
    result = mf.estimate_mean(ensemble, budget=500, rng=0)
    assert result.norm_error == pytest.approx(
        result.standard_error[0] * np.sqrt(zigzag @ mass(21) @ zigzag)
    )


@pytest.mark.parametrize("options", [{}, {"method": "mlmc"}, {"recipe": "owen"}], ids=str)
def test_indices_are_aggregated_over_a_field(options):
    t, ensemble = curves(mass(21))
    parts = np.array([shape @ mass(21) @ shape for shape in (np.sin(np.pi * t), t)])
    result = mf.estimate_sobol(ensemble, budget=1000, rng=0, **options)
    assert result.first_order.value.shape == (1, 2)
    assert_near(result.aggregated_total_order, parts / parts.sum())
    assert_near(result.first_order, parts / parts.sum())
    assert_near(result.mean, 1 + t)


def test_variances_and_probabilities_of_a_field():
    t, ensemble = curves(mass(21))
    variance = np.sin(np.pi * t) ** 2 + t**2
    assert_near(mf.estimate_variance(ensemble, relative_tolerance=0.03, rng=0), variance)
    assert_near(
        mf.estimate_probability(ensemble, 2.0, budget=500, rng=0),
        stats.norm.sf((1 - t) / np.sqrt(variance + 1e-300)),
    )


def test_openturns_fields_are_interpolated_and_returned_as_fields():
    ensemble = problems.free_fall((24, 6))
    result = mf.estimate_mean(ensemble, budget=60, rng=0)
    field = result.to_field()
    assert isinstance(field, ot.Field)
    assert field.getMesh().getVerticesNumber() == 25
    assert result.output_shape == (25, 1)
    assert mf.Result.from_json(result.to_json()).to_field(field.getMesh()) == field
    assert list(result.variance.to_field().getValues().asPoint()) == result.variance.value.tolist()
    assert (
        abs(field.getValues()[0, 0] - 125) < 4 * result.standard_error[0]
    )  # the mean initial height
    assert result.norm_error == pytest.approx(
        np.sqrt(np.array(field.getMesh().computeWeights()) @ result.standard_error**2)
    )
    assert result.speedup > 3


def test_the_finite_element_field_on_meshes_that_do_not_match():
    built = problems.diffusion((10, 7), field=True)
    ensemble = mf.Ensemble(
        built.models, built.distribution, costs=[1, 0.05], inner_product=built._inner_product.matrix
    )
    result = mf.estimate_mean(ensemble, budget=40, rng=0)
    assert result.correlations[0, 1] > 0.97
    assert not result.value.reshape(11, 11)[0].any()
    assert 0.06 < result.value.max() < 0.1  # 0.0737 for a constant coefficient


def test_memory_does_not_grow_with_the_runs():
    ensemble = ensemble_of(
        [curve(2000), curve(2000, 0.1)], [1, 0.01], 2, inner_product=np.ones(2000)
    )
    peaks = []
    for budget in (100, 600):
        tracemalloc.start()
        mf.estimate_mean(ensemble, budget=budget, max_evaluations={0: 30}, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_sobol])
def test_a_finished_study_frees_its_memory_without_the_collector(estimate):
    ensemble = ensemble_of(
        [curve(5000), curve(5000, 0.1)], [1, 0.3], 2, inner_product=np.ones(5000)
    )
    estimate(ensemble, budget=100, rng=0)  # loads what it imports
    gc.disable()
    tracemalloc.start()
    try:
        estimate(ensemble, budget=100, rng=0)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 0.02 * peak


def test_a_field_past_the_limit_is_refused_before_any_run():
    model = Counted(straight)
    ensemble = ensemble_of([model] * 11, np.ones(11), inner_product=np.ones(10**6))
    with pytest.raises(mf.InputError, match="1,000,000 values with 11 models"):
        mf.estimate_mean(ensemble, budget=100)
    assert not model.points


def test_the_pilot_of_a_large_field_can_be_used_again():
    ensemble = ensemble_of([curve(300_000)], [1], 2, inner_product=np.ones(300_000))
    pilot = mf.run_pilot(ensemble, 30, rng=0)
    assert mf.estimate_mean(ensemble, pilot=pilot, budget=2, rng=0).reused.tolist() == [30]


def rough(function, deviation):
    """A field with white noise, whose norm in a mass matrix is not that in its row sums."""
    return mf.Model(
        lambda x, rng: function(x) + deviation * rng.standard_normal((len(x), 21)),
        vectorized=True,
        stochastic=True,
    )


def test_a_noisy_field_has_its_noise_in_the_norm_and_out_of_its_variance():
    t = np.linspace(0, 1, 21)
    models = [rough(curve(21), 0.5), rough(curve(21, 0.3), 1.0)]
    ensemble = ensemble_of(models, [1, 0.02], 2, inner_product=mass(21))
    results = [mf.estimate_mean(ensemble, budget=200, rng=seed) for seed in range(60)]
    noise = np.array([0.25, 1.0]) * mass(21).trace()
    assert_mean_is([result.noise.variance[0] for result in results], noise)
    assert_mean_is([result.variance.value for result in results], np.sin(np.pi * t) ** 2 + t**2)
    errors = np.array([result.value - 1 - t for result in results])
    assert_mean_is([e @ mass(21) @ e - r.norm_error**2 for e, r in zip(errors, results)], 0)
    assert mf.estimate_mean(ensemble, budget=100, max_replicas=1, rng=0).variance is None


def test_a_field_of_probabilities_has_its_error_in_the_mass_matrix():
    zigzag = (-1.0) ** np.arange(21)
    ensemble = ensemble_of([lambda x: x * zigzag], [1], inner_product=mass(21))
    result = mf.estimate_probability(ensemble, 0.0, budget=5000, rng=0)
    expected = result.standard_error[0] * np.sqrt(zigzag @ mass(21) @ zigzag)
    assert result.norm_error == pytest.approx(expected, rel=0.01)


def test_hundreds_of_ordinary_outputs():
    result = mf.estimate_mean(
        ensemble_of([curve(300), curve(300, 0.1)], [1, 0.02], 2), budget=100, rng=0
    )
    assert_near(result, 1 + np.linspace(0, 1, 300))
    assert "and 240 more" in str(result)


def level(index):
    """The mean is ``1 + 4**-index``."""
    return mf.Model(
        lambda x: 1 + x[:, 0] + 4.0**-index * x[:, 0] ** 2, vectorized=True, cost=4.0**index
    )


def test_the_finest_level_needed_is_chosen():
    results = [
        mf.estimate_refined(level, stats.norm(), tolerance=0.01, max_level=8, rng=seed)
        for seed in range(30)
    ]
    assert {result.refinement.level for result in results} <= {4, 5}
    assert (
        np.mean([(result.value - 1) ** 2 for result in results])
        < 0.01**2 * stats.chi2.isf(1e-4, 30) / 30
    )
    split = results[0].refinement
    assert split.met
    assert split.bias == pytest.approx(4.0**-split.level, rel=0.8)
    assert split.rate == pytest.approx(4)
    assert split.total_error == pytest.approx(np.hypot(split.bias, results[0].standard_error))
    assert results[0].cost == pytest.approx(results[0].evaluations @ results[0].costs)


def test_levels_that_cannot_meet_the_target_say_so():
    with pytest.warns(mf.MfuqWarning, match="levels on offer cannot meet"):
        result = mf.estimate_refined(
            [level(i) for i in range(3)], stats.norm(), relative_tolerance=0.01, rng=0
        )
    assert not result.refinement.met
    assert "bias" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mlbleu"}, "mlbleu"),
        ({"seed": 0}, "rng"),
        ({"covariance": np.eye(3)}, "takes no covariance"),
        ({"budget": 600}, "costs 630"),
    ],
    ids=str,
)
def test_a_refinement_refuses_bad_options_before_any_run(options, message):
    model = Counted(straight)
    with pytest.raises(mf.MfuqError, match=message):
        mf.estimate_refined([model] * 3, stats.norm(), tolerance=0.1, costs=[1, 4, 16], **options)
    assert not model.points


@pytest.mark.parametrize(("budget", "finest"), [(630, 2), (2000, 2), (5000, 3)])
def test_a_refinement_adds_no_level_that_its_budget_cannot_pay_for(budget, finest):
    with pytest.warns(mf.MfuqWarning, match="budget pays for cannot meet"):
        result = mf.estimate_refined(
            level, stats.norm(), tolerance=0.001, max_level=8, budget=budget, rng=0
        )
    assert result.refinement.level == finest
    assert result.cost <= budget
    assert_near(result, 1 + 4.0**-finest)


def test_a_refinement_resumes_from_its_stores(tmp_path):
    models = [Counted(level(index).function) for index in range(6)]
    levels = [mf.Model(one, vectorized=True, cost=4.0**i) for i, one in enumerate(models)]
    options = {"tolerance": 0.03, "rng": 0, "store": tmp_path / "study"}
    first = mf.estimate_refined(levels, stats.norm(), **options)
    runs = [len(model.points) for model in models]
    assert_same(first, mf.estimate_refined(levels, stats.norm(), **options))
    assert [len(model.points) for model in models] == runs
    tighter = mf.estimate_refined(levels, stats.norm(), **options | {"tolerance": 0.008})
    assert tighter.refinement.level > first.refinement.level
    assert len(np.unique(models[first.refinement.level].points)) == len(
        models[first.refinement.level].points
    )


def test_more_runs_make_up_for_a_bias_past_its_share():
    levels = [level(index) for index in range(3)]
    split = mf.estimate_refined(levels, stats.norm(), tolerance=0.1, pilot=200, rng=0).refinement
    assert 0.05 < split.bias[0] < split.total_error[0] <= 0.1
    assert split.met


def test_a_refinement_measures_costs_and_takes_a_target_for_each_output():
    levels = [lambda x, k=k: [1 + x[0] + 4.0**-k, 2 + x[0]] for k in range(6)]
    result = mf.estimate_refined(levels, stats.norm(), relative_tolerance=[0.1, 0.2], rng=0)
    assert result.refinement.met
    assert result.refinement.bias == pytest.approx([4.0**-3, 0])
    assert np.all(result.costs > 0)


def test_noisy_levels_get_more_rows_and_not_ever_finer_meshes():
    def noisy_level(index):
        return dataclasses.replace(noisy(level(index).function, 0.3), cost=4.0**index)

    results = [
        mf.estimate_refined(noisy_level, stats.norm(), tolerance=0.05, max_level=8, rng=seed)
        for seed in range(20)
    ]
    assert all(result.refinement.met for result in results)
    assert {result.refinement.level for result in results} <= {3, 4}
    assert_mean_is([result.noise.variance[0, 0] for result in results], 0.09)
    assert_mean_is([one.value - 4.0**-one.refinement.level for one in results], 1)
    assert results[0].model_names[-1] == "level 0"


def test_levels_in_the_wrong_order_are_refused():
    with pytest.raises(mf.InputError, match="coarsest to the finest"):
        mf.estimate_refined([level(i) for i in (2, 1, 0)], stats.norm(), tolerance=0.1)


def parabola(nodes):
    """The mean is ``t**2``, and only its interpolation between the nodes is in error."""
    t = np.linspace(0, 1, nodes)
    return t, lambda x: t**2 * (1 + 0.1 * x[0])


def on_a_common_mesh(index):
    t, function = parabola(2 ** (index + 1) + 1)
    common = np.linspace(0, 1, 257)
    return mf.Model(function, cost=4.0**index, transfer=lambda v: np.interp(common, t, v))


def on_its_own_mesh(index):
    t, function = parabola(2 ** (index + 1) + 1)
    mesh = ot.IntervalMesher([len(t) - 1]).build(ot.Interval(0.0, 1.0))
    field = ot.PythonPointToFieldFunction(1, mesh, 1, lambda x: function(x)[:, None])
    return mf.Model(field, cost=4.0**index)


@pytest.mark.parametrize(
    ("levels", "product"), [(on_a_common_mesh, mass(257)), (on_its_own_mesh, None)]
)
def test_a_field_is_refined_on_meshes_that_differ(levels, product):
    result = mf.estimate_refined(
        levels, stats.norm(), tolerance=0.001, max_level=7, inner_product=product, rng=0
    )
    split, t = result.refinement, np.linspace(0, 1, result.value.size)
    assert split.met
    assert split.level == 4  # linear pieces of width h miss by h**2 / sqrt(30) in the norm
    # Adding the norms of the later differences errs on the large side.
    assert 1 <= split.bias[0] / (4.0 ** -(split.level + 1) / np.sqrt(30)) < 2
    assert np.prod(result.output_shape) == t.size == (33 if product is None else 257)
    assert np.sqrt(np.mean((result.value - t**2) ** 2)) < 4 * split.total_error
