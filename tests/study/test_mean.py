"""The mean, and the options that all estimates share."""

import numpy as np
import pytest
from scipy import stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    Counted,
    assert_honest,
    assert_near,
    assert_variance_is,
    ensemble_of,
    mean_by_groups,
    pair,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems

ISHIGAMI = problems.ishigami()


@pytest.mark.parametrize("name", ["ishigami", "monomials", "tunable", "lognormal"])
def test_intervals_cover_with_the_pilot_inside_a_small_budget(name):
    problem = getattr(problems, name)()
    results = [mean_by_groups(problem.ensemble, budget=100, rng=seed) for seed in range(REPEATS)]
    assert max(result.cost for result in results) <= 100 * (1 + 1e-12)
    assert_honest(results, problem.mean)


@pytest.mark.parametrize("method", mf.available_methods())
def test_the_variance_over_repeats_is_the_plans(method, monkeypatch):
    """The plan is made once here, so that the time goes into repeats."""
    from mfuq_ot.groups.planning import known_covariance

    options = {"budget": 20, "method": method}
    plan = mf.allocate(ISHIGAMI.covariance, ISHIGAMI.ensemble.costs, **options)
    first = mf.estimate_mean(ISHIGAMI.ensemble, covariance=ISHIGAMI.covariance, rng=0, **options)
    np.testing.assert_array_equal(first.plan.counts, plan.counts)
    np.testing.assert_allclose(first.plan.weights, plan.weights, atol=1e-9)
    np.testing.assert_allclose(first.standard_error**2, plan.variance, rtol=1e-9)
    monkeypatch.setattr(known_covariance, "first_reached", lambda *arguments, **keywords: plan)
    results = [
        mf.estimate_mean(ISHIGAMI.ensemble, covariance=ISHIGAMI.covariance, rng=s, **options)
        for s in range(200)
    ]
    assert_variance_is([result.value - ISHIGAMI.mean for result in results], plan.variance)


@pytest.mark.parametrize("method", mf.available_methods())
@pytest.mark.parametrize("target", [{"budget": 150}, {"tolerance": [0.03, 0.1]}])
def test_every_method_works_from_a_pilot(method, target):
    functions = [
        lambda x, k=k: np.column_stack([wavy(x) + k * x[:, 1], x[:, 0] ** 2 + k * x[:, 1]])
        for k in (0, 0.05, 0.2)
    ]
    result = mf.estimate_mean(
        ensemble_of(functions, [1, 0.05, 0.002], 2), method=method, rng=0, **target
    )
    assert_near(result, [2, 1], max_error=0.3)
    assert result.stop_reason == next(iter(target))
    assert result.cost == pytest.approx(result.evaluations @ [1, 0.05, 0.002])
    assert result.cost <= target.get("budget", np.inf) * (1 + 1e-12)
    assert np.all(result.standard_error <= target.get("tolerance", np.inf))
    np.testing.assert_allclose(result.plan.weights.sum(axis=1), [[1, 0, 0]] * 2, atol=1e-10)
    assert result.speedup == 1 if method == "mc" else result.speedup > 3


def test_plain_monte_carlo_is_the_sample_mean():
    fine = Counted(wavy)
    result = mf.estimate_mean(
        ensemble_of([fine, straight], [1, 0.01]), budget=57, method="mc", rng=0
    )
    values = wavy(np.array(fine.points))
    assert result.evaluations.tolist() == [len(values), 0] == [57, 0]
    assert result.value[0] == pytest.approx(values.mean(), rel=1e-13)
    assert result.standard_error[0] == pytest.approx(stats.sem(values), rel=1e-10)


def test_the_ledger_counts_every_run():
    models = [Counted(wavy), Counted(straight)]
    result = mf.estimate_mean(ensemble_of(models, [1, 0.01]), budget=300, rng=0)
    assert result.evaluations.tolist() == [len(model.points) for model in models]
    assert len(set(np.ravel(models[1].points))) == len(models[1].points)


@pytest.mark.parametrize(
    ("cheap", "costs", "note"),
    [
        ([wavy], [0.01], ""),
        ([straight, straight], [0.01, 0.01], ""),
        ([lambda x: -3 * straight(x)], [0.01], ""),
        (
            [straight, lambda x: np.sin(3 * x[:, 0]), lambda x: x[:, 0] - np.sin(3 * x[:, 0])],
            [0.01] * 3,
            "",
        ),
        ([lambda x: np.full(len(x), 0.1), straight], [0.001, 0.01], "constant"),
        ([wavy, straight], [3, 0.01], "no cheaper"),
        ([lambda x: x[:, 1], straight], [0.2, 0.01], "too weakly correlated"),
    ],
    ids=[
        "the fine one again",
        "duplicates",
        "negative",
        "dependent",
        "constant",
        "dear",
        "useless",
    ],
)
def test_degenerate_cheap_models(cheap, costs, note):
    result = mf.estimate_mean(ensemble_of([wavy, *cheap], [1, *costs], 2), budget=300, rng=0)
    assert_near(result, 2, max_error=0.1 * np.sqrt(WAVY_VARIANCE / 300))
    assert result.speedup > 8
    assert note in result.model_notes[1]
    assert note in str(result)


@pytest.mark.parametrize(
    "target", [{"budget": 100}, {"tolerance": 0.05}, {"relative_tolerance": 0.05}]
)
def test_a_constant_output_is_exact(target):
    beside = [
        lambda x, f=f: np.column_stack([f(x), np.full(len(x), 0.1)]) for f in (wavy, straight)
    ]
    result = mf.estimate_mean(ensemble_of(beside, [1, 0.01]), rng=0, **target)
    assert (result.value[1], result.standard_error[1]) == (0.1, 0)
    alone = mf.estimate_mean(
        ensemble_of([lambda x: np.full(len(x), 0.1), straight], [1, 0.01]), rng=0, **target
    )
    assert (alone.value[0], alone.standard_error[0]) == (0.1, 0)
    assert "constant" in str(alone)


def test_a_model_may_lack_outputs_and_inputs():
    cheap = mf.Model(lambda x: x[:, 0], vectorized=True, inputs=[1], outputs=[1])
    fine = lambda x: np.column_stack([x[:, 0] * 0.1, wavy(x[:, 1:])])  # noqa: E731
    result = mf.estimate_mean(ensemble_of([fine, cheap], [1, 0.01], 2), tolerance=0.02, rng=0)
    assert_near(result, [0, 2], max_error=0.1)
    assert not result.plan.weights[0, :, 1].any()
    assert result.cost < 300


@pytest.mark.parametrize("method", ["mlblue", "mlmc", "mfmc", "acv-kl"])
def test_existing_fine_runs_get_only_cheap_ones_added(method):
    inputs = np.random.default_rng(0).normal(size=(60, 1))
    runs = mf.Runs(inputs, wavy(inputs))
    ensemble = ensemble_of([mf.Model(None), straight], [1, 0.01])
    result = mf.estimate_mean(ensemble, fine_runs=runs, budget=50, method=method, rng=0)
    assert result.evaluations[0] == result.reused[0] == 60
    assert result.cost == pytest.approx(0.01 * result.evaluations[1])
    assert 49 < result.cost <= 50
    assert result.standard_error < 0.25 * stats.sem(wavy(inputs))
    assert_near(result, 2, max_error=0.07)
    with pytest.raises(mf.InputError, match="x0 are not draws from the distribution"):
        mf.estimate_mean(ensemble, fine_runs=mf.Runs(inputs + 5, wavy(inputs)), budget=50)


def test_a_known_mean_needs_no_cheap_runs_of_its_own():
    ensemble = ensemble_of([wavy, mf.Model(straight, vectorized=True, mean=0.0)], [1, 0.01])
    results = [mean_by_groups(ensemble, budget=60, rng=seed) for seed in range(REPEATS)]
    assert results[0].plan.groups == ((0, 1),)
    assert_honest(results, 2)


def test_a_known_covariance_with_unknown_entries_and_forbidden_groups():
    covariance = ISHIGAMI.covariance.copy()
    covariance[1, 2] = covariance[2, 1] = np.nan
    result = mf.estimate_mean(
        ISHIGAMI.ensemble, covariance=covariance, tolerance=0.05, method="mfmc", rng=0
    )
    assert result.standard_error == pytest.approx(0.05, rel=1e-3)
    whole = mf.allocate(ISHIGAMI.covariance, ISHIGAMI.ensemble.costs, tolerance=0.05, method="mfmc")
    assert result.cost == pytest.approx(whole.cost, rel=1e-3)
    assert_near(result, 2.5, max_error=0.1)
    apart = mf.estimate_mean(
        ISHIGAMI.ensemble,
        covariance=ISHIGAMI.covariance,
        relative_tolerance=0.01,
        forbidden=[(0, 2)],
        rng=0,
    )
    assert not any({0, 2} <= set(group) for group in apart.plan.groups)
    assert apart.standard_error <= 0.01 * apart.value


def test_a_wrong_covariance_does_not_give_a_wrong_error_bar():
    with pytest.warns(mf.MfuqWarning, match="given covariance"):
        result = mf.estimate_mean(pair(), covariance=[[1, 0.9999], [0.9999, 1]], budget=300, rng=0)
    assert_near(result, 2, max_error=0.07)


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_variance])
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, -1e12)])
def test_shift_and_scale_change_nothing(estimate, shift, scale):
    moved = [lambda x, f=model.function: shift + scale * f(x) for model in ISHIGAMI.ensemble.models]
    ensemble = mf.Ensemble(
        [mf.Model(f, vectorized=True) for f in moved],
        ISHIGAMI.ensemble.distribution,
        costs=[1, 0.05, 0.001],
    )
    plain, result = (estimate(one, budget=300, rng=0) for one in (ISHIGAMI.ensemble, ensemble))
    back = (
        (result.value - shift) / scale if estimate is mf.estimate_mean else result.value / scale**2
    )
    np.testing.assert_allclose(back, plain.value, rtol=1e-6)
    np.testing.assert_array_equal(result.evaluations, plain.evaluations)


def test_measured_costs_are_charged_in_seconds(clock):
    clock.tick, calls = 0.0, []

    def timed(function, seconds):
        def model(x):
            clock.now += seconds + 50 * (function not in calls)  # the first call warms up
            calls.append(function)
            return function(x)

        return model

    result = mf.estimate_mean(
        mf.Ensemble([timed(wavy, 2.0), timed(straight, 0.1)], stats.norm()), budget=400, rng=0
    )
    np.testing.assert_allclose(result.costs, [2.0, 0.1])
    assert result.costs_measured
    assert 390 <= result.cost <= 400 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no target"),
        ({"budget": 2}, "budget 2 is too small.*Raise the budget"),
        ({"budget": -1}, "positive"),
        ({"budget": "100"}, "one number"),
        ({"budget": 100, "pilot": 200}, "pilot of 200 rows costs 202"),
        ({"budget": 100, "pilot": 3}, "at least 4"),
        ({"budget": 100, "max_evaluations": {0: 2}}, "max_evaluations"),
        ({"budget": 100, "covariance": np.eye(3)}, "3 models"),
        ({"budget": 100, "covariance": [[1, 2], [2, 1]]}, "indefinite"),
        ({"budget": 100, "forbidden": [(0, 1)]}, "forbidden"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"budget": 100, "method": "MLMC"}, "'mlmc'"),
        ({"budget": 100, "seed": 1}, "no keyword 'seed'"),
        ({"budgett": 100}, "Did you mean 'budget'"),
        ({"budget": 100, "rng": -1}, "rng is -1"),
        ({"budget": 100, "workers": 0}, "workers is 0"),
        ({"budget": 100, "executor": 4}, "executor is 4"),
        ({"budget": 100, "on_failure": "skip"}, "'drop'"),
        ({"budget": 1e30}, "Lower the budget"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, message):
    fine = Counted(wavy)
    with pytest.raises(mf.MfuqError, match=message):
        mf.estimate_mean(ensemble_of([fine, straight], [1, 0.01]), **options)
    assert not fine.points


def test_the_bar_shows_only_when_asked_or_watched(capsys):
    mf.estimate_mean(pair(), budget=50, rng=0)
    assert capsys.readouterr() == ("", "")
    mf.estimate_mean(pair(), budget=50, rng=0, progress=True)
    assert "100%" in capsys.readouterr().err


def test_a_pilot_and_an_estimate_may_share_a_seed():
    fine = Counted(wavy)
    ensemble = ensemble_of([fine, straight], [1, 0.01])
    mf.estimate_mean(ensemble, pilot=mf.run_pilot(ensemble, 60, rng=0), budget=1000, rng=0)
    assert len(set(np.ravel(fine.points))) == len(fine.points)


def test_models_listed_from_coarse_to_fine_are_noticed():
    with pytest.warns(mf.MfuqWarning, match="fine model goes first"):
        mf.estimate_mean(ensemble_of([straight, wavy], [0.01, 1]), budget=5, rng=0)


@pytest.mark.parametrize(
    ("keyword", "hint"), [("seed", "'rng'"), ("n_jobs", "'workers'"), ("costs", "the Ensemble")]
)
def test_another_librarys_keyword_gets_ours(keyword, hint):
    with pytest.raises(mf.InputTypeError, match=hint):
        mf.estimate_mean(pair(), budget=100, **{keyword: 2})


@pytest.fixture
def unpriced(clock):
    """An ensemble without costs, whose runs take 1 and 0.05 seconds, and its counted fine model."""
    clock.tick = 0.0
    models = Counted(clock.taking(1.0, wavy)), clock.taking(0.05, straight)
    return mf.Ensemble(models, stats.norm()), models[0]


def test_a_pilot_brings_its_measured_costs(unpriced):
    ensemble, fine = unpriced
    pilot = mf.run_pilot(ensemble, 30, rng=0)
    result = mean_by_groups(ensemble, pilot=pilot, tolerance=1.0, rng=0)
    assert result.costs == pytest.approx(pilot.costs)
    assert pilot.costs == pytest.approx([1.0, 0.05])
    result = mf.estimate_mean(ensemble, pilot=pilot, tolerance=1.0, rng=0)
    assert result.costs[0] == pytest.approx(pilot.costs[0])  # the cheap model gets rows of its own
    assert len(fine.points) == 30


@pytest.mark.parametrize("given", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_models_whose_runs_were_given_are_still_timed(unpriced, given, method):
    inputs = np.random.default_rng(5).normal(size=(40, 1))
    runs = mf.Runs(inputs, {model: (wavy, straight)[model](inputs) for model in given})
    result = mf.estimate_mean(unpriced[0], pilot=runs, budget=100, method=method, rng=0)
    assert result.costs == pytest.approx([1.0, 0.05])
    assert np.all(result.evaluations > (0 if method == "auto" else 40))
    assert_near(result, 2, max_error=0.1)


@pytest.mark.parametrize("given", [[0], [0, 1]], ids=str)
@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_fixed_fine_runs_need_no_time_of_their_own(unpriced, given, method):
    inputs = np.random.default_rng(5).normal(size=(40, 1))
    runs = mf.Runs(inputs, {model: (wavy, straight)[model](inputs) for model in given})
    ensemble, fine = unpriced
    result = mf.estimate_mean(ensemble, fine_runs=runs, budget=100, method=method, rng=0)
    assert not fine.points
    assert result.evaluations[1] > 40
    assert_near(result, 2, max_error=0.15)


def test_fixed_fine_runs_without_costs(unpriced):
    inputs = np.random.default_rng(5).normal(size=(40, 1))
    runs = mf.Runs(inputs, wavy(inputs))
    alone = mf.estimate_mean(
        mf.Ensemble([wavy], stats.norm()), fine_runs=runs, budget=1.0, emulator=None
    )
    assert alone.value == pytest.approx(wavy(inputs).mean())
    both = mf.Runs(inputs, {0: wavy(inputs), 1: straight(inputs)})
    with pytest.warns(mf.MfuqWarning, match="tolerance cannot be met"):
        mf.estimate_mean(
            unpriced[0], fine_runs=both, tolerance=1e-6, max_evaluations={1: 40}, rng=0
        )
    with pytest.raises(mf.InputError, match="never timed"):
        mf.estimate_mean(unpriced[0], fine_runs=runs, budget=10, budget_unit="fine runs")
